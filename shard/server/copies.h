#pragma once

#include <condition_variable>
#include <map>
#include <memory>
#include <mutex>

#include "common/process/worker_pool.h"
#include "common/rpc/caller.h"
#include "gen/shard_types.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// Fetches replicas from other nodes, one at a time, for as long as the coordinator keeps asking.
// Thread-safe. Only Cancel and Stop wait.
class Copies {
 public:
  Copies(store::Store& store, rpc::EventLoops& loops, rpc::ConnectOptions connect_options);

  Result<internal::CopyReplicaReply> Poll(const internal::CopyReplicaRequest& request);
  void Cancel(const store::ReplicaRange& range);
  // Before the loops stop.
  void Stop();

 private:
  struct Copy;

  void Run(Copy& copy);
  Status Fetch(Copy& copy);
  Status CheckWanted(const Copy& copy);

  store::Store& store_;
  rpc::Caller caller_;
  std::mutex mutex_;
  std::condition_variable ended_;
  std::map<store::ReplicaKey, std::shared_ptr<Copy>> copies_;
  std::shared_ptr<Copy> running_;
  WorkerPool worker_;
};

}  // namespace gorgeous::node
