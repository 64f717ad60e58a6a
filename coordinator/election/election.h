#pragma once

#include <atomic>
#include <condition_variable>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <thread>

#include "common/base/mutex.h"
#include "coordinator/catalog/sighting.h"
#include "coordinator/election/etcd_keys.h"
#include "coordinator/election/lease.h"

namespace gorgeous::coordinator {

// The right to be the active coordinator, while the lease is held.
struct Victory {
  std::shared_ptr<Lease> lease;
  Control control;
  bool etcd_went_back = false;  // It lacks a write that this coordinator has seen.
};

// Elects one active coordinator through etcd. Each coordinator holds a lease there, which expires
// unless it is renewed. The active one is whoever creates the key `active` under its lease, so when
// it dies the key goes, and another can create it. A thread renews the lease and watches the key,
// in rounds of a quarter of a second. Thread-safe.
class Election {
 public:
  // Told after each round what a standby needs to know. It runs on the election's thread.
  using Observer = std::function<void(const Sighting&)>;

  // `address` is this coordinator's. With `needs_catalog` it starts no new cluster in an empty
  // prefix. `client` outlives the election. `now` is the clock of its leases. `last_write_seen` is
  // what last_write_seen() was in an earlier run.
  Election(etcd::Client& client, EtcdKeys keys, std::string address, bool needs_catalog,
           Lease::Now now = BootClock::now, std::int64_t last_write_seen = 0,
           Observer observer = {});
  // Revokes the lease, so that another takes over at once.
  ~Election();

  // Campaigns until it wins, and returns that victory once. Until then, waits for a round of the
  // election at most, so call it again.
  std::optional<Victory> Campaign();

  // These answer from memory, as of the last round.
  Control LastSeen() const;
  // The revision of the last write to the catalog. It stays up while etcd is known to have gone
  // back.
  std::int64_t last_write_seen() const { return last_write_seen_; }
  // Who is active, or why nobody is.
  std::string Describe() const;
  // An error if the catalog is of a later version, in which case this coordinator never campaigns.
  Status incompatibility() const;

 private:
  void Run();
  Status Round();
  void AddRecentStandbys(Control& control);
  void WatchForRollback(const Control& control);
  Status TakeLease();
  Status Claim(const Control& control);
  Status CheckServable(const Control& control) const;
  // The stored value of the cluster's record, or "" if there is none.
  Result<std::string> ReadClusterRecord();
  Status CheckFeatureLevel(const Control& control, const std::string& record);
  void Report(const Sighting& sighting) const;
  // Keeps trying while the lease is held.
  etcd::RetryPolicy WhileHeld() const;
  etcd::RetryPolicy Briefly() const;

  etcd::Client& client_;
  const EtcdKeys keys_;
  const std::string address_;
  const bool needs_catalog_;
  const Lease::Now now_;
  const Observer observer_;

  // These belong to the thread.
  std::shared_ptr<Lease> lease_;
  bool won_ = false;                                            // With this lease.
  std::map<std::int64_t, Clock::time_point> standbys_seen_at_;  // By lease.
  // Since when etcd is known to have gone back, as a revision. Unset once another has been elected.
  std::optional<std::int64_t> went_back_to_;

  std::atomic<std::int64_t> last_write_seen_;
  std::atomic<bool> stopping_ = false;
  mutable Mutex mutex_;
  std::condition_variable changed_;
  bool campaigning_ GUARDED_BY(mutex_) = true;
  std::uint64_t rounds_ GUARDED_BY(mutex_) = 0;
  std::optional<Victory> victory_ GUARDED_BY(mutex_);
  Control seen_ GUARDED_BY(mutex_);
  Status last_error_ GUARDED_BY(mutex_);
  Status incompatibility_ GUARDED_BY(mutex_);
  std::thread thread_;
};

}  // namespace gorgeous::coordinator
