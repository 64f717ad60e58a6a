#pragma once

#include "gen/shard_types.h"

namespace gorgeous::coordinator {

// The methods of ShardNode in thrift/shard.thrift. A request's type tells its method and its reply.
template <typename Request>
struct NodeMethod;

template <typename Request>
using NodeReply = typename NodeMethod<Request>::Reply;

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types.
#define NODE_METHOD(name, RequestType, ReplyType) \
  template <>                                     \
  struct NodeMethod<RequestType> {                \
    static constexpr const char* kName = #name;   \
    using Reply = ReplyType;                      \
  }
// NOLINTEND(bugprone-macro-parentheses)

NODE_METHOD(searchShards, internal::SearchShardsRequest, internal::SearchShardsReply);
NODE_METHOD(append, internal::AppendRequest, internal::AppendReply);
NODE_METHOD(readLog, internal::ReadLogRequest, internal::ReadLogReply);
NODE_METHOD(readPoints, internal::ReadPointsRequest, internal::ReadPointsReply);
NODE_METHOD(listKeys, internal::ListKeysRequest, internal::ListKeysReply);
NODE_METHOD(countShards, internal::CountShardsRequest, internal::CountShardsReply);
NODE_METHOD(sampleVectors, internal::SampleVectorsRequest, internal::SampleVectorsReply);
NODE_METHOD(openSnapshot, internal::OpenSnapshotRequest, internal::OpenSnapshotReply);
NODE_METHOD(readSnapshot, internal::ReadSnapshotRequest, internal::ReadSnapshotReply);
NODE_METHOD(closeSnapshot, internal::CloseSnapshotRequest, internal::CloseSnapshotReply);
NODE_METHOD(checkSnapshot, internal::CheckSnapshotRequest, internal::CheckSnapshotReply);
NODE_METHOD(checkNode, internal::CheckNodeRequest, api::CheckServerReply);
NODE_METHOD(copyReplica, internal::CopyReplicaRequest, internal::CopyReplicaReply);
NODE_METHOD(beginBuild, internal::BeginBuildRequest, internal::BeginBuildReply);
NODE_METHOD(stageRows, internal::StageRowsRequest, internal::StageRowsReply);
NODE_METHOD(startBuild, internal::StartBuildRequest, internal::StartBuildReply);
NODE_METHOD(getBuild, internal::GetBuildRequest, internal::GetBuildReply);
NODE_METHOD(takeRows, internal::TakeRowsRequest, internal::TakeRowsReply);
NODE_METHOD(deleteReplicas, internal::DeleteReplicasRequest, internal::DeleteReplicasReply);
NODE_METHOD(copyAside, internal::CopyAsideRequest, internal::CopyAsideReply);
NODE_METHOD(storeCatalog, internal::StoreCatalogRequest, internal::StoreCatalogReply);

#undef NODE_METHOD

}  // namespace gorgeous::coordinator
