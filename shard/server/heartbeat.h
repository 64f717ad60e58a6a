#pragma once

#include <atomic>
#include <condition_variable>
#include <string>
#include <thread>
#include <vector>

#include "common/base/mutex.h"
#include "common/rpc/address.h"
#include "common/rpc/caller.h"
#include "shard/server/reporter.h"

namespace gorgeous::node {

// Keeps the node registered with the active coordinator from Start until Stop. After a failure it
// tries the next coordinator in its list, and never gives up. It has a connection of its own, since
// the coordinator counts the node as down when that connection closes.
class Heartbeat {
 public:
  Heartbeat(store::Store& store, const Reporter& reporter, std::vector<rpc::Address> coordinators,
            std::string own_address, rpc::ConnectOptions connect_options);
  ~Heartbeat() { Stop(); }

  void Start();
  void Stop();

  // Whether the last heartbeat succeeded. Thread-safe.
  bool accepted() const { return accepted_; }

 private:
  void Run();
  Status Beat(const std::string& coordinator);

  store::Store& store_;
  const Reporter& reporter_;
  const std::vector<rpc::Address> coordinators_;
  const std::string own_address_;
  rpc::EventLoops loop_{1};
  rpc::Caller caller_;
  std::atomic<bool> accepted_ = false;
  Mutex mutex_;
  std::condition_variable stop_requested_;
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace gorgeous::node
