#include "coordinator/query/routing.h"

#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

// Of the misses that a target allows, the shares for the shards left out and for those searched.
// They add up to more than 1 since a shard misses mostly its farthest hits, which lose the merge.
constexpr double kMissedByRouting = 0.6;
constexpr double kMissedByShards = 0.6;
// A search may give a queue size instead of a recall. A shard misses about 1% with a queue of 10
// times k, and 10% with a queue of k. Routing is allowed to miss as much.
constexpr double kMissedWithQueueOfK = 0.1;

// A filter's matches may lie anywhere, so it leaves no shard out.
double MissedByRouting(const SearchPlan& plan) {
  const internal::SearchShardsRequest& request = plan.request;
  if (request.__isset.filter) return 0;
  if (request.queue_size == 0) return kMissedByRouting * (1 - plan.target_recall);
  return kMissedWithQueueOfK * request.k / std::max(request.queue_size, request.k);
}

}  // namespace

bool IsRouted(const SearchPlan& plan) {
  return !plan.collection->placed_by_id() && !plan.request.exact;
}

std::vector<std::uint32_t> RouteOf(const SearchPlan& plan, const Partitioner& partitioner,
                                   std::size_t query) {
  const std::uint32_t dimension = plan.collection->space.dimension;
  thread_local std::vector<float> floats;
  floats.resize(dimension);
  VectorsView::Of(plan.request.queries, dimension)->ToFloats(query, floats);
  return partitioner.ShardsOfQuery(floats, plan.request.k, MissedByRouting(plan));
}

double ShardRecall(const SearchPlan& plan) {
  if (!IsRouted(plan) || plan.request.__isset.filter) return plan.target_recall;
  return 1 - kMissedByShards * (1 - plan.target_recall);
}

}  // namespace gorgeous::coordinator
