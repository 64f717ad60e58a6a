#include "shard/server/points.h"

#include <algorithm>

#include "shard/store/check.h"
#include "thrift/api_limits.h"
#include "thrift/convert.h"

namespace gorgeous::node {
namespace {

using WriteKind = store::WriteRequest::Kind;

// Keeps other writes from waiting long behind a deletion by filter.
constexpr std::size_t kKeysPerRemoval = 2048;

Status CheckSenderWaits(const rpc::Call& call) {
  if (!call.hung_up()) return {};
  return {Code::kDeadlineExceeded, "the request's sender no longer waits"};
}

template <typename Request>
Result<std::shared_ptr<const Filter>> FilterOf(const Request& request) {
  if (!request.__isset.filter) return std::shared_ptr<const Filter>();
  ASSIGN_OR_RETURN(Filter filter, FromApi(request.filter));
  return std::make_shared<const Filter>(std::move(filter));
}

Result<std::vector<store::Point>> TakePoints(internal::ShardWrite& shard,
                                             std::size_t vector_bytes) {
  if (shard.vectors.size() != shard.keys.size() * vector_bytes ||
      (!shard.payloads.empty() && shard.payloads.size() != shard.keys.size())) {
    return Status(Code::kInvalidArgument, "the keys, vectors and payloads differ in number");
  }
  std::vector<store::Point> points(shard.keys.size());
  for (std::size_t i = 0; i < points.size(); ++i) {
    points[i].key = std::move(shard.keys[i]);
    points[i].vector = shard.vectors.substr(i * vector_bytes, vector_bytes);
    if (!shard.payloads.empty()) points[i].payload = std::move(shard.payloads[i]);
  }
  return points;
}

// Each step looks at the replica afresh, so that no old segment is held for long.
Result<std::uint64_t> RemoveMatching(store::Replica& replica, store::WriteRequest request) {
  std::uint64_t removed = 0;
  std::optional<std::string> after;
  while (true) {
    ASSIGN_OR_RETURN(const auto view, replica.Serving(request.generation));
    ASSIGN_OR_RETURN(const auto keys, view->ListKeys(request.only_if, after, kKeysPerRemoval));
    if (keys.empty()) return removed;
    request.points.clear();
    for (const std::string& key : keys) request.points.push_back({.key = key});
    const Result<std::uint64_t> step = replica.Write(request);
    if (step.ok()) {
      removed += *step;
      after = keys.back();
    } else if (step.status().code() != Code::kOverloaded) {
      return step.status();
    }
    RETURN_IF_ERROR(request.still_wanted());
  }
}

Result<std::uint64_t> WriteShard(store::Replica& replica, std::int32_t kind,
                                 internal::ShardWrite& shard, store::WriteRequest write) {
  write.generation = shard.version.generation;
  ASSIGN_OR_RETURN(write.budget, FromApi(shard.memory));
  RETURN_IF_ERROR(replica.Serving(write.generation).status());
  std::size_t vector_bytes = 0;
  if (kind == internal::WriteKind::UPSERT) {
    vector_bytes = replica.schema().space.vector_bytes();
  } else if (kind == internal::WriteKind::SET_PAYLOAD) {
    write.kind = WriteKind::kSetPayload;
  } else if (kind == internal::WriteKind::REMOVE) {
    write.kind = WriteKind::kRemove;
  } else if (kind == internal::WriteKind::REMOVE_MATCHING && write.only_if != nullptr) {
    write.kind = WriteKind::kRemove;
    return RemoveMatching(replica, std::move(write));
  } else {
    return Error(Code::kInvalidArgument, "no write of kind {} fits the request", kind);
  }
  ASSIGN_OR_RETURN(write.points, TakePoints(shard, vector_bytes));
  return replica.Write(std::move(write));
}

}  // namespace

Result<store::Schema> SchemaOf(const api::CollectionConfig& config) {
  store::Schema schema;
  ASSIGN_OR_RETURN(schema.space, SpaceOf(config));
  ASSIGN_OR_RETURN(schema.id_type, IdTypeOf(config));
  return schema;
}

Result<internal::WritePointsReply> Points::Write(internal::WritePointsRequest& request,
                                                 const rpc::Call& call) {
  ASSIGN_OR_RETURN(const store::Schema schema, SchemaOf(request.config));
  ASSIGN_OR_RETURN(const auto filter, FilterOf(request));
  const auto deadline = rpc::Clock::now() + std::chrono::milliseconds(request.timeout_ms);
  const auto still_wanted = [&]() -> Status {
    if (rpc::Clock::now() < deadline) return CheckSenderWaits(call);
    return {Code::kDeadlineExceeded, "the write ran past its deadline"};
  };
  internal::WritePointsReply reply;
  for (internal::ShardWrite& shard : request.shards) {
    const auto write = [&]() -> Status {
      ASSIGN_OR_RETURN(
          const auto replica,
          store_.FindOrAdd({request.collection_id, static_cast<std::uint32_t>(shard.version.shard)},
                           schema));
      ASSIGN_OR_RETURN(const std::uint64_t existed,
                       WriteShard(*replica, NumberOf(request.kind), shard,
                                  {.only_if = filter.get(), .still_wanted = still_wanted}));
      reply.existed += static_cast<std::int64_t>(existed);
      return {};
    };
    RETURN_IF_ERROR(write().In(fmt::format("shard {}", shard.version.shard)));
  }
  return reply;
}

Status Points::WithView(std::int64_t collection, const internal::ShardVersion& shard,
                        const rpc::Call& call,
                        const std::function<Status(const store::View&)>& use) const {
  RETURN_IF_ERROR(CheckSenderWaits(call));
  const auto view =
      store_.Serving({collection, static_cast<std::uint32_t>(shard.shard)}, shard.generation);
  return (view.ok() ? use(**view) : view.status()).In(fmt::format("shard {}", shard.shard));
}

Result<internal::ReadPointsReply> Points::Read(internal::ReadPointsRequest& request,
                                               const rpc::Call& call) {
  internal::ReadPointsReply reply;
  std::size_t bytes = 0;
  for (const internal::ShardKeys& shard : request.shards) {
    RETURN_IF_ERROR(
        WithView(request.collection_id, shard.version, call, [&](const store::View& view) {
          for (const std::string& key : shard.keys) {
            ASSIGN_OR_RETURN(std::optional<store::Point> point,
                             view.Get(key, request.with_vectors));
            if (!point) continue;
            bytes += point->key.size() + point->vector.size() + point->payload.size();
            if (bytes > kMaxFrameBytes) {
              return Error(
                  Code::kLimitExceeded,
                  "the points are past the frame limit of {} bytes: ask for fewer at a time",
                  kMaxFrameBytes);
            }
            reply.keys.push_back(std::move(point->key));
            reply.vectors += point->vector;
            reply.payloads.push_back(std::move(point->payload));
          }
          return Status();
        }));
  }
  return reply;
}

Result<internal::ListKeysReply> Points::ListKeys(internal::ListKeysRequest& request,
                                                 const rpc::Call& call) {
  const auto limit = static_cast<std::size_t>(request.limit);
  if (request.limit < 1 || limit > 2 * kMaxPointsPerRequest) {
    return Error(Code::kInvalidArgument, "the limit of {} keys is out of range", request.limit);
  }
  ASSIGN_OR_RETURN(const auto filter, FilterOf(request));
  const auto after = request.__isset.after ? std::optional(request.after) : std::nullopt;
  internal::ListKeysReply reply;
  for (const internal::ShardVersion& shard : request.shards) {
    RETURN_IF_ERROR(WithView(request.collection_id, shard, call, [&](const store::View& view) {
      ASSIGN_OR_RETURN(std::vector<std::string> keys, view.ListKeys(filter.get(), after, limit));
      const auto before = std::ssize(reply.keys);
      std::ranges::move(keys, std::back_inserter(reply.keys));
      std::ranges::inplace_merge(reply.keys, reply.keys.begin() + before);
      reply.keys.resize(std::min(reply.keys.size(), limit));
      return Status();
    }));
  }
  return reply;
}

Result<internal::CountShardsReply> Points::Count(internal::CountShardsRequest& request,
                                                 const rpc::Call& call) {
  ASSIGN_OR_RETURN(const auto filter, FilterOf(request));
  internal::CountShardsReply reply;
  for (const internal::ShardVersion& shard : request.shards) {
    RETURN_IF_ERROR(WithView(request.collection_id, shard, call, [&](const store::View& view) {
      ASSIGN_OR_RETURN(const std::uint64_t points, view.Count(filter.get()));
      reply.points += static_cast<std::int64_t>(points);
      return Status();
    }));
  }
  return reply;
}

Result<api::CheckShardReply> Points::Check(internal::CheckReplicaRequest& request,
                                           const rpc::Call& call) {
  ASSIGN_OR_RETURN(const store::Schema schema, SchemaOf(request.config));
  const store::ReplicaKey key{request.collection_id,
                              static_cast<std::uint32_t>(request.version.shard)};
  const std::shared_ptr<store::Replica> replica = store_.Find(key);
  const auto view = store_.Serving(key, request.version.generation);
  api::CheckShardReply reply;
  if (!view.ok()) reply.problems.push_back(view.status().message());
  if (!view.ok() || !replica) return reply;

  ASSIGN_OR_RETURN(store::CheckReport report,
                   store::Check(*replica, **view, [&] { return CheckSenderWaits(call); }));
  reply.problems = std::move(report.problems);
  reply.points = static_cast<std::int64_t>(report.points);
  reply.verified_bytes = static_cast<std::int64_t>(report.verified_bytes);
  if (replica->schema() != schema) {
    reply.problems.emplace_back("it holds points of another kind than the catalog says");
  }
  if (const Status stalled = replica->upkeep_error(); !stalled.ok()) {
    reply.problems.push_back("its last flush or merge failed: " + stalled.message());
  }
  return reply;
}

}  // namespace gorgeous::node
