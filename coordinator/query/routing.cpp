#include "coordinator/query/routing.h"

#include <algorithm>
#include <cmath>

#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

// The router's marginal shards at which RoutingShare has its least and its largest value.
constexpr double kSmallSaving = 0.45;
constexpr double kLargeSaving = 0.85;
// The shards may miss this many times what routing leaves of the allowance, since some of the hits
// that they miss would have lost the merge.
constexpr double kShardMissesPerLoss = 1.4;
// A search may give a queue size instead of a recall. A shard misses about 1% with a queue of 10
// times k, and 10% with a queue of k. Routing is allowed to miss as much.
constexpr double kMissedWithQueueOfK = 0.1;

// A filter's matches may lie anywhere, and so may points that are yet to be relocated.
double MissedByRouting(const SearchPlan& plan) {
  const internal::SearchShardsRequest& request = plan.request;
  if (request.__isset.filter || plan.asks_every_shard || plan.collection->relocating) return 0;
  if (request.queue_size == 0) return RoutingShare(*plan.collection) * (1 - plan.target_recall);
  return kMissedWithQueueOfK * request.k / std::max(request.queue_size, request.k);
}

}  // namespace

double RoutingShare(const Collection& collection) {
  const double saving = collection.router ? collection.router->marginal_shards() : 0;
  return std::lerp(kLeastRoutingShare, kMostRoutingShare,
                   std::clamp((saving - kSmallSaving) / (kLargeSaving - kSmallSaving), 0.0, 1.0));
}

bool IsRouted(const SearchPlan& plan) {
  return !plan.collection->placed_by_id() && !plan.request.exact;
}

Route RouteOf(const SearchPlan& plan, std::size_t query, std::optional<float> kth_distance) {
  const std::uint32_t dimension = plan.collection->space.dimension;
  thread_local std::vector<float> floats;
  floats.resize(dimension);
  VectorsView::Of(plan.request.queries, dimension)->ToFloats(query, floats);
  return Partitioner::Of(*plan.collection)
      ->RouteOf(floats, {static_cast<std::uint32_t>(plan.request.k), MissedByRouting(plan),
                         plan.correction.breadth, kth_distance});
}

double ShardRecall(const SearchPlan& plan, bool skips_shards) {
  if (!IsRouted(plan) || MissedByRouting(plan) == 0) return plan.target_recall;
  const double routing_share = skips_shards ? RoutingShare(*plan.collection) : kLeastRoutingShare;
  return 1 - kShardMissesPerLoss * (1 - routing_share) * (1 - plan.target_recall);
}

}  // namespace gorgeous::coordinator
