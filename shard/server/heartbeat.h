#pragma once

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <string>
#include <thread>

#include "common/rpc/caller.h"
#include "shard/server/reporter.h"

namespace gorgeous::node {

// Keeps the node registered with the coordinator from Start until Stop, through any
// outage of the coordinator. Its connection is its own: the coordinator takes the end of it for the
// end of the node.
class Heartbeat {
 public:
  // Both addresses are HOST:PORT.
  Heartbeat(store::Store& store, const Reporter& reporter, std::string coordinator,
            std::string own_address, rpc::Dialling dialling);
  ~Heartbeat() { Stop(); }

  void Start();
  void Stop();

  // Whether the last heartbeat succeeded. Thread-safe.
  bool accepted() const { return accepted_; }

 private:
  void Run();
  Status Beat();

  store::Store& store_;
  const Reporter& reporter_;
  const std::string coordinator_;
  const std::string own_address_;
  rpc::EventLoops loop_{1};
  rpc::Caller caller_;
  std::atomic<bool> accepted_ = false;
  std::mutex mutex_;
  std::condition_variable stop_requested_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace gorgeous::node
