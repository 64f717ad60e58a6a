#pragma once

#include <condition_variable>
#include <map>
#include <memory>

#include "common/base/mutex.h"
#include "common/process/worker_pool.h"
#include "common/rpc/caller.h"
#include "gen/shard_types.h"
#include "shard/server/session.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// The target's side of copying a replica from another node. It runs one copy at a time, and
// abandons a copy when the coordinator stops polling it, or the session ends. Thread-safe. Only
// Cancel and Stop wait.
class Copies {
 public:
  Copies(store::Store& store, Session& session, rpc::EventLoops& loops,
         rpc::ConnectOptions connect_options);

  // Serves copyReplica: the first call registers the copy, the second queues it, and each reports
  // its progress.
  Result<internal::CopyReplicaReply> Poll(const internal::CopyReplicaRequest& request);
  // Cancels the copies of replicas in `range`, and waits if one of them is running.
  // Fails, and cancels none, if the session of `envelope` has ended.
  Status Cancel(const store::ReplicaRange& range, const internal::Envelope& envelope);
  // Ends the calls to other nodes and joins the thread. Call it before the event loops stop.
  void Stop();

 private:
  struct Copy;

  void Run(Copy& copy);
  Status FetchOrClone(Copy& copy);
  // `nearby` is as for store::CopySnapshot.
  Status Fetch(Copy& copy, const std::vector<store::Part>& nearby);
  Status CheckWanted(const Copy& copy);

  store::Store& store_;
  Session& session_;
  rpc::Caller caller_;
  Mutex mutex_;
  std::condition_variable ended_;
  std::map<store::ReplicaKey, std::shared_ptr<Copy>> copies_ GUARDED_BY(mutex_);
  std::shared_ptr<Copy> running_ GUARDED_BY(mutex_);
  WorkerPool worker_;
};

}  // namespace gorgeous::node
