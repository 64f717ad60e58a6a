#pragma once

#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>

#include "coordinator/election/layout.h"
#include "coordinator/election/lease.h"

namespace gorgeous::coordinator {

// The right to be the active coordinator, while the lease is held.
struct Victory {
  std::shared_ptr<Lease> lease;
  Control control;
};

// A coordinator's presence in etcd: a thread that keeps a lease, watches who is active, and
// campaigns when nobody is. Thread-safe.
class Election {
 public:
  // `address` is this coordinator's. With `needs_catalog` it starts no new cluster in an empty
  // prefix. `client` outlives the election.
  Election(etcd::Client& client, Layout layout, std::string address, bool needs_catalog);
  // Revokes the lease, so that another takes over at once.
  ~Election();

  // Campaigns until it wins, and returns that victory once. Until then, waits for a round of the
  // election at most, so call it again.
  std::optional<Victory> Campaign();

  // These answer from memory.
  std::map<std::string, bool> Running() const;
  // Who is active, or why nobody is.
  std::string Describe() const;

 private:
  void Run();
  Status Round();
  Status TakeLease();
  Status Claim(const Control& control);
  Status CheckServable(const Control& control) const;
  // Lasts while the lease is held.
  etcd::Patience WhileHeld() const;
  etcd::Patience Briefly() const;

  etcd::Client& client_;
  const Layout layout_;
  const std::string address_;
  const bool needs_catalog_;

  // These belong to the thread.
  std::shared_ptr<Lease> lease_;
  bool won_ = false;  // With this lease.

  std::atomic<bool> stopping_ = false;
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  bool campaigning_ = true;
  std::uint64_t rounds_ = 0;
  std::optional<Victory> victory_;
  Control seen_;
  Status trouble_;
  std::thread thread_;
};

}  // namespace gorgeous::coordinator
