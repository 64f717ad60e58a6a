#include "coordinator/point_writes.h"

#include "common/points/payload.h"
#include "coordinator/checks.h"
#include "coordinator/config.h"
#include "coordinator/partition.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

using ShardWrites = std::map<std::uint32_t, internal::ShardWrite>;

Status CheckOneEach(std::size_t ids, std::size_t count, std::string_view what) {
  if (count == ids) return {};
  return Error(Code::kInvalidArgument, "the request has {} ids but {} {}", ids, count, what);
}

// A wider element type can make a request larger than the frame that it came in.
Status CheckStoredSize(const std::vector<std::string>& keys,
                       const std::vector<std::string>& payloads, std::size_t vector_bytes) {
  std::size_t bytes = keys.size() * vector_bytes;
  for (const std::string& key : keys) bytes += key.size();
  for (const std::string& payload : payloads) bytes += payload.size();
  if (bytes <= kMaxFrameBytes) return {};
  return Error(Code::kLimitExceeded,
               "the points take {} bytes as stored, but the limit is {}: send smaller batches",
               bytes, kMaxFrameBytes);
}

// `payloads` is empty or has one for each id, and so has `vectors` unless it is null.
Result<ShardWrites> SplitPoints(const Collection& collection, const std::vector<api::PointId>& ids,
                                const std::vector<std::string>& payloads,
                                const VectorsView* vectors) {
  const Space& space = collection.space;
  ASSIGN_OR_RETURN(const std::vector<std::string> keys, KeysOf(collection.id_type, ids));
  RETURN_IF_ERROR(CheckStoredSize(keys, payloads, vectors != nullptr ? space.vector_bytes() : 0));
  ShardWrites writes;
  std::vector<float> floats(space.dimension);
  const auto add = [&](std::size_t i) -> Status {
    internal::ShardWrite& write = writes[ShardOfKey(collection, keys[i])];
    if (vectors != nullptr) {
      RETURN_IF_ERROR(AppendVector(space, *vectors, i, i, floats, write.vectors));
    }
    if (!payloads.empty()) {
      ASSIGN_OR_RETURN(std::string payload, CompactPayload(payloads[i]));
      AppendPayload(write.keys.size(), std::move(payload), write.payloads);
    }
    write.keys.push_back(keys[i]);
    return {};
  };
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (const Status added = add(i); !added.ok()) {
      return added.In(fmt::format("point {} (id {})", i, DescribeKey(collection.id_type, keys[i])));
    }
  }
  return writes;
}

NodeWrites GroupByNode(const Collection& collection, internal::WriteKind::type kind,
                       ShardWrites writes) {
  const api::CollectionConfig config = ConfigOf(collection);
  const api::MemoryBudget memory = ToApi(EvenPart(collection.budget, collection.shards.size()));
  NodeWrites requests;
  for (auto& entry : writes) {
    const std::uint32_t shard = entry.first;
    internal::ShardWrite& write = entry.second;
    write.version = VersionOf(collection, shard);
    write.memory = memory;
    internal::WritePointsRequest& request = requests[collection.shards[shard].node_id];
    request.config = config;
    request.kind = kind;
    request.shards.push_back(std::move(write));
  }
  return requests;
}

}  // namespace

Result<NodeWrites> WritesOf(const Collection& collection, const api::UpsertPointsRequest& request) {
  const api::Points& points = request.points;
  VectorsView vectors;
  if (points.__isset.vectors && !(points.ids.empty() && points.vectors.data.empty())) {
    ASSIGN_OR_RETURN(vectors, VectorsView::Of(points.vectors, collection.space.dimension));
  }
  RETURN_IF_ERROR(CheckOneEach(points.ids.size(), vectors.rows, "vectors"));
  if (points.__isset.payloads) {
    RETURN_IF_ERROR(CheckOneEach(points.ids.size(), points.payloads.size(), "payloads"));
  }
  ASSIGN_OR_RETURN(ShardWrites writes,
                   SplitPoints(collection, points.ids, points.payloads, &vectors));
  return GroupByNode(collection, internal::WriteKind::UPSERT, std::move(writes));
}

Result<NodeWrites> WritesOf(const Collection& collection, const api::SetPayloadsRequest& request) {
  RETURN_IF_ERROR(CheckOneEach(request.ids.size(), request.payloads.size(), "payloads"));
  ASSIGN_OR_RETURN(ShardWrites writes,
                   SplitPoints(collection, request.ids, request.payloads, nullptr));
  return GroupByNode(collection, internal::WriteKind::SET_PAYLOAD, std::move(writes));
}

Result<NodeWrites> WritesOf(const Collection& collection, const api::DeletePointsRequest& request) {
  if (request.__isset.ids == request.__isset.filter) {
    return Status(Code::kInvalidArgument, "give either ids or a filter to delete by");
  }
  ShardWrites writes;
  if (request.__isset.ids) {
    ASSIGN_OR_RETURN(writes, SplitPoints(collection, request.ids, {}, nullptr));
    return GroupByNode(collection, internal::WriteKind::REMOVE, std::move(writes));
  }
  RETURN_IF_ERROR(FromApi(request.filter).status());
  for (std::uint32_t shard = 0; shard < collection.shards.size(); ++shard)
    writes.try_emplace(shard);
  NodeWrites requests =
      GroupByNode(collection, internal::WriteKind::REMOVE_MATCHING, std::move(writes));
  for (auto& entry : requests) entry.second.__set_filter(request.filter);
  return requests;
}

}  // namespace gorgeous::coordinator
