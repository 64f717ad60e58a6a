#pragma once

#include <condition_variable>
#include <string>
#include <thread>
#include <vector>

#include "common/base/mutex.h"
#include "common/rpc/address.h"
#include "common/rpc/caller.h"
#include "shard/server/reporter.h"
#include "shard/server/session.h"

namespace gorgeous::node {

// Keeps the node registered with the active coordinator from Start until Stop. After a failure it
// tries the next coordinator in its list, and never gives up. It has a connection of its own, since
// the coordinator counts the node as down when that connection closes.
class Heartbeat {
 public:
  Heartbeat(store::Store& store, Session& session, const Reporter& reporter,
            std::vector<rpc::Address> coordinators, std::string own_address,
            rpc::ConnectOptions connect_options);
  ~Heartbeat() { Stop(); }

  void Start();
  void Stop();

  // Fails, and says why, unless the node has joined a coordinator whose last reply called it ready.
  // Thread-safe.
  Status readiness() const;

 private:
  void Run();
  // Sends heartbeats until the coordinator has all that it needs, and knows that the node is in its
  // session. Returns the last reply's `not_ready`.
  Result<std::string> Beat(const std::string& coordinator);
  internal::HeartbeatRequest MakeRequest(bool with_report) const;
  Status JoinCluster(const internal::HeartbeatReply& reply);
  // Ends the present session, and begins that of `reply`.
  Status ChangeSession(const internal::HeartbeatReply& reply);

  store::Store& store_;
  Session& session_;
  const Reporter& reporter_;
  const std::vector<rpc::Address> coordinators_;
  const std::string own_address_;
  rpc::EventLoops loop_{1};
  rpc::Caller caller_;
  // That of the last session, even if it has ended. Only the thread uses it.
  std::int64_t registration_ = 0;
  mutable Mutex mutex_;
  Status readiness_ GUARDED_BY(mutex_);
  std::condition_variable stop_requested_;
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace gorgeous::node
