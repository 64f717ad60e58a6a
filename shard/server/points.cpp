#include "shard/server/points.h"

#include <algorithm>

#include "shard/server/wire.h"
#include "thrift/api_limits.h"
#include "thrift/convert.h"
#include "thrift/vectors.h"

namespace gorgeous::node {
namespace {

template <typename Request>
Result<std::shared_ptr<const Filter>> FilterOf(const Request& request) {
  if (!request.__isset.filter) return std::shared_ptr<const Filter>();
  ASSIGN_OR_RETURN(Filter filter, FromApi(request.filter));
  return std::make_shared<const Filter>(std::move(filter));
}

std::vector<store::HashedKey> Hashed(const std::vector<std::string>& keys) {
  return std::vector<store::HashedKey>(keys.begin(), keys.end());
}

}  // namespace

Status Points::WithView(std::int64_t collection, const internal::ShardVersion& shard,
                        const Deadline& deadline,
                        const std::function<Status(const store::View&)>& use) const {
  RETURN_IF_ERROR(deadline.Check());
  const auto view = store_.Serving(KeyOfReplica(collection, shard));
  return (view.ok() ? use(**view) : view.status()).In(fmt::format("shard {}", shard.shard));
}

Result<internal::ReadPointsReply> Points::Read(internal::ReadPointsRequest& request,
                                               const Deadline& deadline) {
  ASSIGN_OR_RETURN(const auto filter, FilterOf(request));
  internal::ReadPointsReply reply;
  std::size_t bytes = 0;
  WorkSlicer slicer(deadline);
  // Where points are placed by similarity, each of these is looked for in every shard.
  const std::vector<store::HashedKey> common_keys = Hashed(request.keys);
  for (const internal::ShardKeys& shard : request.shards) {
    const std::vector<store::HashedKey> own_keys = Hashed(shard.keys);
    RETURN_IF_ERROR(
        WithView(request.collection_id, shard.version, deadline, [&](const store::View& view) {
          for (const store::HashedKey& key : shard.__isset.keys ? own_keys : common_keys) {
            if (!view.MayContain(key)) continue;
            if (!slicer.Continue(WorkSlicer::kStepsPerLookup)) break;
            ASSIGN_OR_RETURN(
                std::optional<store::Point> point,
                view.Get(key.key, request.with_vectors, request.with_payloads || filter));
            if (!point || (filter && !filter->Matches(point->payload, slicer))) continue;
            if (!request.with_payloads) point->payload.clear();
            bytes += point->key.size() + point->vector.size() + point->payload.size();
            if (bytes > kMaxFrameBytes) {
              return Error(
                  Code::kLimitExceeded,
                  "the points are past the frame limit of {} bytes: ask for fewer at a time",
                  kMaxFrameBytes);
            }
            AppendTo(reply.rows, *std::move(point));
            reply.shards.push_back(shard.version.shard);
          }
          return slicer.status();
        }));
  }
  return reply;
}

Result<internal::ListKeysReply> Points::ListKeys(internal::ListKeysRequest& request,
                                                 const Deadline& deadline) {
  const auto limit = static_cast<std::size_t>(request.limit);
  if (request.limit < 1 || limit > 2 * kMaxPointsPerRequest) {
    return Error(Code::kInvalidArgument, "the limit of {} keys is out of range", request.limit);
  }
  ASSIGN_OR_RETURN(const auto filter, FilterOf(request));
  const auto after = request.__isset.after ? std::optional(request.after) : std::nullopt;
  internal::ListKeysReply reply;
  for (const internal::ShardVersion& shard : request.shards) {
    RETURN_IF_ERROR(WithView(request.collection_id, shard, deadline, [&](const store::View& view) {
      ASSIGN_OR_RETURN(std::vector<std::string> keys,
                       view.ListKeys(filter.get(), after, limit, deadline));
      const auto before = std::ssize(reply.keys);
      std::ranges::move(keys, std::back_inserter(reply.keys));
      std::ranges::inplace_merge(reply.keys, reply.keys.begin() + before);
      reply.keys.erase(std::unique(reply.keys.begin(), reply.keys.end()), reply.keys.end());
      reply.keys.resize(std::min(reply.keys.size(), limit));
      return Status();
    }));
  }
  return reply;
}

Result<internal::SampleVectorsReply> Points::Sample(internal::SampleVectorsRequest& request,
                                                    const Deadline& deadline) {
  constexpr std::size_t kSampledBytes = 4 << 20;
  if (request.shards.size() != 1 || request.first < 0 || request.stride < 1)
    return Status(Code::kInvalidArgument,
                  "the shard, the first point or the stride is out of range");
  internal::SampleVectorsReply reply;
  RETURN_IF_ERROR(
      WithView(request.collection_id, request.shards[0], deadline, [&](const store::View& view) {
        ASSIGN_OR_RETURN(reply.vectors, view.SampleVectors(request.first, request.stride,
                                                           kSampledBytes, deadline));
        if (!request.with_sample_queries) return Status();
        ASSIGN_OR_RETURN(const std::vector<float> queries, view.SampleQueries());
        reply.sample_queries = PackFloats(queries);
        return Status();
      }));
  return reply;
}

Result<internal::CountShardsReply> Points::Count(internal::CountShardsRequest& request,
                                                 const Deadline& deadline) {
  ASSIGN_OR_RETURN(const auto filter, FilterOf(request));
  internal::CountShardsReply reply;
  for (const internal::ShardVersion& shard : request.shards) {
    RETURN_IF_ERROR(WithView(request.collection_id, shard, deadline, [&](const store::View& view) {
      ASSIGN_OR_RETURN(const std::uint64_t points, view.Count(filter.get(), deadline));
      reply.points += static_cast<std::int64_t>(points);
      return Status();
    }));
  }
  return reply;
}

}  // namespace gorgeous::node
