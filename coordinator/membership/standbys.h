#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "common/base/callback.h"
#include "common/base/mutex.h"
#include "coordinator/catalog/catalog.h"
#include "coordinator/membership/membership.h"

namespace gorgeous::internal {
class FollowReply;
class FollowRequest;
}  // namespace gorgeous::internal

namespace gorgeous::coordinator {

// The active coordinator's side of the views that standbys serve from; Follower is the other. It
// sends them the catalog's changes, and tells when none of them can still answer from a view that
// a change has made wrong.
//
// A standby is *current* once it reports a view with the last such change. One that does not report
// is waited for until its view's lease must have run out, which is kViewLeaseTime after the first
// write that it lacks, or after its lease in etcd has gone, unless it says goodbye. Thread-safe;
// never blocks.
class Standbys {
 public:
  using Done = std::function<void(const Status&)>;

  // Every standby that etcd lists may have a view from the last coordinator. A reply ends with the
  // record that takes it to `page_bytes`.
  Standbys(Runtime& runtime, Catalog& catalog, const Membership& membership,
           std::size_t page_bytes);

  // Answers at once if the standby is behind, and otherwise after the next write or a short time.
  void Follow(const internal::FollowRequest& request, const Callback<internal::FollowReply>& done);

  bool any() const;
  bool AreCurrent() const;
  // Calls `done` once no standby can serve a view that was wrong when this was called.
  void WhenCurrent(Done done);
  Task<Status> AwaitCurrent();

  // To be called many times a second, off the event loops.
  void Tick();
  // For a coordinator that takes no more reports: fails whatever waits for a standby, now or later.
  void Close();

 private:
  // A request that awaits its reply.
  struct Poll {
    std::vector<std::int64_t> router_ids;  // Sorted.
    std::int32_t page = 0;
    Clock::time_point due_at;
    Callback<internal::FollowReply> done;
  };
  struct Peer {
    // Its view is no earlier than the first, and no later than the second.
    CatalogVersion reported;
    CatalogVersion sent;
    // No earlier view can have a lease, since the standby was unknown until then.
    CatalogVersion first_seen_at;
    Clock::time_point heard_at;
    std::optional<Clock::time_point> unlisted_at;  // When its lease in etcd was found gone.
    std::int64_t serial = 0;
    std::optional<Poll> poll;
    CatalogUpdate unsent;  // The pages that it has yet to ask for.
    std::int32_t next_page = 0;
  };
  // Callbacks to run once the mutex is free.
  using Actions = std::vector<std::function<void()>>;

  void Forget(std::int64_t lease_id) EXCLUDES(mutex_);
  bool AllHave(const CatalogVersion& version) const REQUIRES(mutex_);
  // Answers the polls and the waiters that are due.
  void Advance() EXCLUDES(mutex_);
  void AdvanceSoon();
  // Empty if the feed has yet to get the last write.
  std::optional<internal::FollowReply> NextPage(Peer& peer, const Poll& poll,
                                                const ClusterView& view) REQUIRES(mutex_);
  void NoteAge() REQUIRES(mutex_);

  Runtime& runtime_;
  const Catalog& catalog_;
  const Membership& membership_;
  const std::size_t page_bytes_;

  mutable Mutex mutex_;
  std::map<std::int64_t, Peer> peers_ GUARDED_BY(mutex_);  // By their leases in etcd.
  std::vector<std::pair<CatalogVersion, Done>> waiting_ GUARDED_BY(mutex_);
  // The versions of the last kViewLeaseTime, each with a time after its write. A view from before
  // `outlived_` has no lease any more.
  std::deque<std::pair<Clock::time_point, CatalogVersion>> recent_ GUARDED_BY(mutex_);
  CatalogVersion outlived_ GUARDED_BY(mutex_);
  bool closed_ GUARDED_BY(mutex_) = false;
};

}  // namespace gorgeous::coordinator
