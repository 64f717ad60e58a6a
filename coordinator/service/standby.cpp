#include "coordinator/service/standby.h"

#include "coordinator/placement/router/centroid_router.h"
#include "coordinator/service/shared_queries.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::milliseconds kStandbyTickInterval{50};
constexpr std::uint64_t kTicksPerSharing = 20;
constexpr std::chrono::seconds kSharingTimeout{1};

}  // namespace

Standby::Standby(const ServiceOptions& options, Runtime& runtime, NodeTransport& transport,
                 ActiveLink& link, Metrics& metrics)
    : runtime_(runtime),
      link_(link),
      catalog_(Catalog::Mirror(runtime)),
      nodes_(runtime, *catalog_, membership_, transport),
      follower_(runtime, *catalog_, membership_, link, CentroidRouter::Decode),
      searcher_(cluster_, *this, activities_, options.max_searches, options.measures_recall,
                metrics),
      point_reads_("reads", options.max_point_calls, kMaxBytesUnderWay) {}

void Standby::Start() {
  runtime_.Spawn(follower_.Run());
  Tick(0);
}

void Standby::Tick(std::uint64_t ticks) {
  if (stopping_) return;
  nodes_.Tick();
  if (ticks % kTicksPerSharing == 0)
    static_cast<void>(runtime_.Submit(Pool::kTasks, 0, [this] { ShareQueries(); }));
  runtime_.After(kStandbyTickInterval, 0, [this, ticks] { Tick(ticks + 1); });
}

// A failure costs only these queries' place in the sample.
void Standby::ShareQueries() {
  activities_.ForgetDropped(*catalog_);
  const internal::ShareQueriesRequest request = DrainSampledQueries(*view(), activities_);
  if (request.queries.empty()) return;
  link_.Send(request, {runtime_.Now() + kSharingTimeout}, [](const auto& /*reply*/) {});
}

void Standby::Stop() {
  stopping_ = true;
  follower_.Stop();
  nodes_.Close();
}

// Only a job that builds every shard takes a router away, so the generation shows one that has come
// and gone.
bool Standby::HasStayedAtRest(const Collection& collection) const {
  if (!follower_.has_lease()) return false;
  const ClusterViewPtr latest = view();
  const Result<CollectionPtr> now = latest->Refresh(collection);
  return now.ok() && latest->IsAtRest(**now) &&
         (*now)->placed_by_id() == collection.placed_by_id() &&
         (*now)->at_rest_since == collection.at_rest_since &&
         (*now)->shards[0].generation == collection.shards[0].generation;
}

}  // namespace gorgeous::coordinator
