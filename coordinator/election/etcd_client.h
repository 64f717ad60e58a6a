#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "common/rpc/event_loop.h"
#include "coordinator/election/etcd_json.h"
#include "coordinator/election/etcd_settings.h"

namespace gorgeous::etcd {

// How long a call keeps trying, and how soon it tries another member.
struct RetryPolicy {
  static RetryPolicy For(Clock::duration time);

  // Asked several times a second. The call fails as kUnavailable once this is false.
  std::function<bool()> keep_trying;
  // How long a request goes unanswered before it is also sent to the next member.
  Clock::duration hedge_after = std::chrono::seconds(1);
};

// Calls whichever member of an etcd cluster answers first. Thread-safe.
class Client {
 public:
  explicit Client(const coordinator::EtcdOptions& options);
  ~Client();

  // Blocks. etcd may get the request several times, even after this returns, so it must be safe to
  // repeat. `may_still_apply` is set to whether any copy may still be on its way.
  Result<Reply> Call(Request request, const RetryPolicy& policy, bool* may_still_apply = nullptr);

 private:
  struct Member;
  struct Race;
  struct Try;

  void Start(const std::shared_ptr<Try>& attempt, const std::shared_ptr<Race>& race);
  void Cancel(const std::shared_ptr<Try>& attempt);
  Status Explain(const Race& race) const;

  const TlsContext::Pointer tls_;
  // One for each member, so that a name that is slow to resolve holds up no other.
  rpc::EventLoops loops_;
  std::vector<Member> members_;
  std::atomic<std::size_t> preferred_ = 0;  // The last to answer.
};

}  // namespace gorgeous::etcd
