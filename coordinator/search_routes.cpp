#include "coordinator/search_routes.h"

#include "coordinator/router/router.h"
#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

// Of the misses that a target allows, the shares for the shards left out and for those searched.
// They add up to more than 1 since a shard misses mostly its farthest hits, which lose the merge.
constexpr double kMissedByRouting = 0.6;
constexpr double kMissedByShards = 0.6;
// A queue of this many times k misses about 1%.
constexpr double kQueuesPerPercent = 10;

// A filter's matches may lie anywhere, so it leaves no shard out.
double MissedByRouting(const SearchPlan& plan) {
  const internal::SearchShardsRequest& ask = plan.ask;
  if (ask.__isset.filter) return 0;
  if (ask.queue_size == 0) return kMissedByRouting * (1 - plan.target_recall);
  return kQueuesPerPercent * 0.01 * ask.k / std::max(ask.queue_size, ask.k);
}

}  // namespace

bool IsRouted(const SearchPlan& plan) { return plan.collection->router && !plan.ask.exact; }

std::vector<std::uint32_t> RouteOf(const SearchPlan& plan, std::size_t query) {
  const std::uint32_t dimension = plan.collection->space.dimension;
  thread_local std::vector<float> floats;
  floats.resize(dimension);
  VectorsView::Of(plan.ask.queries, dimension)->ToFloats(query, floats);
  std::vector<std::uint32_t> shards;
  plan.collection->router->Choose(floats, plan.ask.k, MissedByRouting(plan), shards);
  return shards;
}

double ShardRecall(const SearchPlan& plan) {
  if (!IsRouted(plan) || plan.ask.__isset.filter) return plan.target_recall;
  return 1 - kMissedByShards * (1 - plan.target_recall);
}

}  // namespace gorgeous::coordinator
