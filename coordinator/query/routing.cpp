#include "coordinator/query/routing.h"

#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

// The share for the shards that are searched. With kMissedByRouting it makes more than 1, since a
// shard misses mostly its farthest hits, which lose the merge.
constexpr double kMissedByShards = 0.6;
// A search may give a queue size instead of a recall. A shard misses about 1% with a queue of 10
// times k, and 10% with a queue of k. Routing is allowed to miss as much.
constexpr double kMissedWithQueueOfK = 0.1;

// A filter's matches may lie anywhere, and so may points that are yet to be relocated.
double MissedByRouting(const SearchPlan& plan) {
  const internal::SearchShardsRequest& request = plan.request;
  if (request.__isset.filter || plan.asks_every_shard || plan.collection->relocating) return 0;
  if (request.queue_size == 0) return kMissedByRouting * (1 - plan.target_recall);
  return kMissedWithQueueOfK * request.k / std::max(request.queue_size, request.k);
}

}  // namespace

bool IsRouted(const SearchPlan& plan) {
  return !plan.collection->placed_by_id() && !plan.request.exact;
}

Route RouteOf(const SearchPlan& plan, const Partitioner& partitioner, std::size_t query,
              std::optional<float> kth_distance) {
  const std::uint32_t dimension = plan.collection->space.dimension;
  thread_local std::vector<float> floats;
  floats.resize(dimension);
  VectorsView::Of(plan.request.queries, dimension)->ToFloats(query, floats);
  return partitioner.RouteOf(floats,
                             {static_cast<std::uint32_t>(plan.request.k), MissedByRouting(plan),
                              plan.correction.breadth, kth_distance});
}

double ShardRecall(const SearchPlan& plan) {
  if (!IsRouted(plan) || MissedByRouting(plan) == 0) return plan.target_recall;
  return 1 - kMissedByShards * (1 - plan.target_recall);
}

}  // namespace gorgeous::coordinator
