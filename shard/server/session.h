#pragma once

#include <condition_variable>
#include <cstdint>
#include <memory>

#include "common/base/mutex.h"
#include "common/base/status.h"
#include "gen/shard_types.h"

namespace gorgeous::node {

// Says whose requests the node obeys. A session is the term and registration of the last heartbeat
// reply that the node has accepted, and a request must name both in its envelope. So the node
// refuses a coordinator that it has not joined, and a request for an earlier run or another copy of
// it. Thread-safe. Only End waits.
class Session {
 public:
  // Both are 0 for no session.
  struct Id {
    std::int64_t term = 0;
    std::int64_t registration = 0;

    bool operator==(const Id&) const = default;
  };

  struct Release {
    void operator()(Session* session) const;
  };
  // Keeps End from returning for as long as it lives. Whatever changes the node's data holds one,
  // so that no change of an old session lands after the next coordinator has looked at the node.
  // The node sends no heartbeat while End waits, so never hold one while waiting for other work.
  using Admission = std::unique_ptr<Session, Release>;

  explicit Session(std::int64_t node_id) : node_id_(node_id) {}

  Id id() const;

  // All three fail with kUnavailable, so that the sender treats the node as away. The first looks
  // only at the node's id.
  Status CheckNode(const internal::Envelope& envelope) const;
  Status Check(const internal::Envelope& envelope) const;
  Result<Admission> Admit(const internal::Envelope& envelope);

  // Refuses all requests from now on, and waits until no Admission is left.
  void End();
  // The last session must have ended.
  void Begin(Id id);

 private:
  Status CheckLocked(const internal::Envelope& envelope) const REQUIRES(mutex_);

  const std::int64_t node_id_;
  mutable Mutex mutex_;
  std::condition_variable released_;
  Id id_ GUARDED_BY(mutex_);
  int admissions_ GUARDED_BY(mutex_) = 0;
};

}  // namespace gorgeous::node
