#pragma once

#include <atomic>
#include <cstddef>
#include <functional>
#include <memory>

#include "common/base/mutex.h"
#include "common/base/status.h"

namespace gorgeous::coordinator {

class ActiveLink;
class Runtime;
class Standby;
struct Components;

// One time for which a coordinator on etcd is the active one.
struct Term {
  Term(Components& components, std::function<bool()> gate)
      : parts(components), holds_lease(std::move(gate)) {}

  Components& parts;
  const std::function<bool()> holds_lease;
  std::atomic<std::size_t> calls_in_hand = 0;
  std::atomic<std::size_t> polls_in_hand = 0;  // Calls of `follow`, which are counted apart.
};

// The two roles of a coordinator on etcd, and which of them takes a call. It is always a standby,
// and during a Term the active coordinator too. Thread-safe.
class Roles {
 public:
  // The references outlive it.
  Roles(Runtime& runtime, Standby& standby, ActiveLink& link)
      : runtime_(runtime), standby_(standby), link_(link) {}

  Runtime& runtime() const { return runtime_; }
  Standby& standby() const { return standby_; }
  ActiveLink& link() const { return link_; }

  // Begins a term, or with null ends the present one. Its calls in hand go on.
  void SetTerm(std::shared_ptr<Term> term);
  // Ends the present term for all but the standbys' polls, for which its calls in hand may wait.
  void StopTakingCalls();
  // Null unless this is the active coordinator.
  std::shared_ptr<Term> term() const;
  // The same, but it counts a call as in hand, which the caller must take back when it answers.
  std::shared_ptr<Term> BeginCall();
  // Likewise for a poll.
  std::shared_ptr<Term> BeginPoll();

  // Whether searches and reads go to the Standby. A new term holds calls back until the nodes have
  // vouched for its catalog, so for that long they still do.
  bool ReadsAsStandby() const;

  // Succeeds if searches are answered here, in either role. The error names no server.
  Status CheckServes() const;

 private:
  Runtime& runtime_;
  Standby& standby_;
  ActiveLink& link_;
  mutable Mutex mutex_;
  std::shared_ptr<Term> term_ GUARDED_BY(mutex_);
  std::shared_ptr<Term> polled_ GUARDED_BY(mutex_);  // Outlasts `term_` after StopTakingCalls.
};

}  // namespace gorgeous::coordinator
