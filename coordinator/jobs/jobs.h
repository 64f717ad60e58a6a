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

#include "coordinator/jobs/generation.h"
#include "coordinator/nodes.h"

namespace gorgeous::coordinator {

// Runs each job on a thread of its own, so that none can hold up another, and ends it atomically:
// one write to the catalog commits or fails it, and then the nodes are told.
//
// Thread-safe. Only Start, Resume and Stop block.
class Jobs {
 public:
  using Work = std::function<Status(const JobTools&, RunningJob&)>;  // Commits, or fails.

  Jobs(const JobTools& tools, Nodes& nodes) : tools_(tools), nodes_(nodes) {}
  ~Jobs() { Stop(); }

  // As for Catalog::StartJob. A job that survives restarts needs no `work`.
  Result<std::shared_ptr<RunningJob>> Start(const Job& job, const Collection* collection,
                                            const Work& work = nullptr);
  // Takes up the jobs that an earlier coordinator left running.
  void Resume();

  // Null if there is none. A job counts as running until its nodes have been told its outcome.
  std::shared_ptr<RunningJob> FindRunning(std::int64_t id) const;
  std::shared_ptr<RunningJob> FindRunningOn(const std::string& collection) const;

  Result<Job> Find(std::int64_t id) const;
  std::vector<Job> List() const;

  // Fails or suspends the running jobs, waits for them, and refuses new ones.
  void Stop();

 private:
  std::shared_ptr<RunningJob> Launch(Job record, const Work& work);
  void Run(RunningJob& job, const Work& work);
  void RecordFailure(RunningJob& job, const Status& error);
  void JoinEndedThreads();

  const JobTools tools_;
  Nodes& nodes_;

  std::mutex threads_mutex_;  // Held throughout Start.
  std::map<std::int64_t, std::thread> threads_;

  mutable std::mutex mutex_;
  std::condition_variable stop_requested_;
  bool stopping_ = false;
  std::map<std::int64_t, std::shared_ptr<RunningJob>> running_;
};

}  // namespace gorgeous::coordinator
