#pragma once

#include <atomic>
#include <cstdint>
#include <functional>

#include "common/base/mutex.h"
#include "coordinator/catalog/catalog.h"
#include "coordinator/catalog/sighting.h"
#include "coordinator/membership/active_link.h"
#include "coordinator/membership/membership.h"

namespace gorgeous::coordinator {

// Keeps a standby's view of the catalog up to date, and says whether it may serve from it. Standbys
// is the active coordinator's side.
//
// The records come from the active coordinator, but the view's *lease* comes from etcd: each read
// there that shows no later version than the view extends it to kViewLeaseTime after that read. So
// it outlasts the active coordinator, and yet ends within that time of any write that the view
// lacks. Thread-safe; never blocks.
class Follower {
 public:
  // `mirror` and `membership` get what the active coordinator sends.
  Follower(Runtime& runtime, Catalog& mirror, Membership& membership, ActiveLink& link,
           RouterDecoder decode_router)
      : runtime_(runtime),
        mirror_(mirror),
        membership_(membership),
        link_(link),
        decode_router_(decode_router),
        wake_(runtime) {}

  // Follows until Stop.
  Task<> Run();
  void Stop();
  // After Stop: ends the lease for good, and tells the active coordinator, which then need not wait
  // for it to run out. Calls `done` soon, whether or not that has heard.
  void SayGoodbye(const std::function<void()>& done);

  void Observe(const Sighting& sighting);

  // Whether the mirror's view has every change that has been acknowledged, as far as searches and
  // reads can tell. Ask before taking the view.
  bool has_lease() const { return runtime_.SinceBoot() < lease_end_.load(); }
  // Only a new view from the active coordinator begins another.
  void EndLease();

 private:
  Task<Status> Poll(std::int64_t lease_id);
  Task<Result<CatalogUpdate>> Fetch(std::int64_t lease_id, const ClusterView& view);
  Result<ClusterViewPtr> Apply(const ClusterView& base, CatalogUpdate& update);
  void ExtendLease() REQUIRES(mutex_);

  Runtime& runtime_;
  Catalog& mirror_;
  Membership& membership_;
  ActiveLink& link_;
  const RouterDecoder decode_router_;
  const Signal wake_;
  std::atomic<bool> stopping_ = false;
  std::atomic<Clock::duration> lease_end_ = Clock::duration::min();  // By SinceBoot.

  // These belong to Run.
  RouterStore routers_;
  std::int64_t serial_ = 0;

  Mutex mutex_;
  Sighting last_seen_ GUARDED_BY(mutex_);
  // Whether an active coordinator has been told of the present lease in etcd, and so waits for it.
  bool is_known_ GUARDED_BY(mutex_) = false;
};

}  // namespace gorgeous::coordinator
