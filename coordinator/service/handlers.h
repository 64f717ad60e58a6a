#pragma once

#include "common/base/callback.h"
#include "coordinator/service/call_context.h"
#include "gen/gorgeous_types.h"
#include "thrift/request_checks.h"

// The work behind each call of the Service, which has checked the caller's rights by then.
namespace gorgeous::coordinator {

struct Components;
struct PointTools;

// A handler whose reply is ready when it returns.
template <typename Request, typename Reply>
using Handler = Result<Reply>(Components& parts, const Request& request);

// A handler whose reply may come later. It either returns an error, or sees to it that `done` is
// called. It may move from the request.
template <typename Request, typename Reply>
using AsyncHandler = Status(Components& parts, const CallContext& context, Request& request,
                            const Callback<Reply>& done);

// The same for a read of points, which a standby can serve too.
template <typename Request, typename Reply>
using ReadHandler = Status(const PointTools& tools, const CallContext& context, Request& request,
                           const Callback<Reply>& done);

// The deadline of a request that may have a `timeout_ms`, of at most `most_ms`.
template <typename Request>
Result<Clock::time_point> DeadlineOf(const Environment& environment, const CallContext& context,
                                     const Request& request, std::int32_t default_ms,
                                     std::int32_t most_ms) {
  const std::int32_t timeout_ms = request.__isset.timeout_ms ? request.timeout_ms : default_ms;
  RETURN_IF_ERROR(CheckRange("timeout_ms", timeout_ms, most_ms));
  return context.DeadlineWithin(environment, std::chrono::milliseconds(timeout_ms));
}

// collection_handlers.cpp
Handler<api::CreateCollectionRequest, api::CreateCollectionReply> HandleCreateCollection;
Handler<api::DescribeCollectionRequest, api::DescribeCollectionReply> HandleDescribeCollection;
Handler<api::ListCollectionsRequest, api::ListCollectionsReply> HandleListCollections;
AsyncHandler<api::DropCollectionRequest, api::DropCollectionReply> HandleDropCollection;
Handler<api::SetAliasRequest, api::SetAliasReply> HandleSetAlias;
Handler<api::DropAliasRequest, api::DropAliasReply> HandleDropAlias;

// point_writes.cpp
AsyncHandler<api::UpsertPointsRequest, api::UpsertPointsReply> HandleUpsertPoints;
AsyncHandler<api::SetPayloadsRequest, api::SetPayloadsReply> HandleSetPayloads;
AsyncHandler<api::DeletePointsRequest, api::DeletePointsReply> HandleDeletePoints;

// point_reads.cpp
ReadHandler<api::GetPointsRequest, api::GetPointsReply> HandleGetPoints;
ReadHandler<api::ScrollPointsRequest, api::ScrollPointsReply> HandleScrollPoints;
ReadHandler<api::CountPointsRequest, api::CountPointsReply> HandleCountPoints;

// job_handlers.cpp
AsyncHandler<api::BeginImportRequest, api::BeginImportReply> HandleBeginImport;
AsyncHandler<api::ImportBatchRequest, api::ImportBatchReply> HandleImportBatch;
AsyncHandler<api::FinishImportRequest, api::FinishImportReply> HandleFinishImport;
AsyncHandler<api::BeginBackupRequest, api::BeginBackupReply> HandleBeginBackup;
AsyncHandler<api::ReadBackupRequest, api::ReadBackupReply> HandleReadBackup;
AsyncHandler<api::FinishBackupRequest, api::FinishBackupReply> HandleFinishBackup;
Handler<api::RebuildRequest, api::RebuildReply> HandleRebuild;
Handler<api::ReshardRequest, api::ReshardReply> HandleReshard;
AsyncHandler<api::GetJobRequest, api::GetJobReply> HandleGetJob;
Handler<api::ListJobsRequest, api::ListJobsReply> HandleListJobs;
AsyncHandler<api::CancelJobRequest, api::CancelJobReply> HandleCancelJob;

// cluster_handlers.cpp
Handler<api::ClusterStatusRequest, api::ClusterStatusReply> HandleClusterStatus;
Handler<api::MoveReplicaRequest, api::MoveReplicaReply> HandleMoveReplica;
Handler<api::DrainNodeRequest, api::DrainNodeReply> HandleDrainNode;
Handler<api::UndrainNodeRequest, api::UndrainNodeReply> HandleUndrainNode;
Handler<api::RebalanceRequest, api::RebalanceReply> HandleRebalance;
AsyncHandler<api::CheckServerRequest, api::CheckServerReply> HandleCheckServer;

// recovery_handlers.cpp
AsyncHandler<api::PromoteReplicaRequest, api::PromoteReplicaReply> HandlePromoteReplica;
AsyncHandler<api::RecoverCatalogRequest, api::RecoverCatalogReply> HandleRecoverCatalog;

// check_shard.cpp
AsyncHandler<api::CheckShardRequest, api::CheckShardReply> HandleCheckShard;

}  // namespace gorgeous::coordinator
