#pragma once

#include <condition_variable>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "coordinator/cluster_build.h"
#include "coordinator/nodes.h"

namespace gorgeous::coordinator {

// Runs each job on a thread of its own, so that none can hold up another, and ends it atomically:
// one write to the catalog commits or fails it, and then the nodes are told.
//
// Thread-safe. Only Start and Stop block.
class Jobs {
 public:
  using Work = std::function<Result<Collection>(RunningJob&, ClusterBuild&)>;

  Jobs(Catalog& catalog, Nodes& nodes, rpc::Caller& caller)
      : catalog_(catalog), nodes_(nodes), caller_(caller) {}
  ~Jobs() { Stop(); }

  // `collection` is as for Catalog::StartJob.
  Result<std::shared_ptr<RunningJob>> Start(JobKind kind, const CollectionPtr& collection,
                                            std::uint64_t rows, Work work);

  // Null if there is none. A job counts as running until its nodes have been told its outcome.
  std::shared_ptr<RunningJob> FindRunning(std::int64_t id) const;
  std::shared_ptr<RunningJob> FindRunningOn(const std::string& collection) const;

  Result<Job> Find(std::int64_t id) const;
  std::vector<Job> List() const;

  // Fails the running jobs, waits for them, and refuses new ones.
  void Stop();

 private:
  void Run(RunningJob& job, const CollectionPtr& collection, const Work& work);
  Status RunToCommit(RunningJob& job, const CollectionPtr& collection, const Work& work);
  void RecordFailure(RunningJob& job, const Status& error);
  void JoinEndedThreads();

  Catalog& catalog_;
  Nodes& nodes_;
  rpc::Caller& caller_;

  std::mutex threads_mutex_;  // Held throughout Start and Stop.
  std::map<std::int64_t, std::thread> threads_;

  mutable std::mutex mutex_;
  std::condition_variable stop_requested_;
  bool stopping_ = false;
  std::map<std::int64_t, std::shared_ptr<RunningJob>> running_;
};

}  // namespace gorgeous::coordinator
