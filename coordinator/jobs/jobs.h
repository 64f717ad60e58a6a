#pragma once

#include <condition_variable>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <thread>
#include <vector>

#include "common/base/mutex.h"
#include "coordinator/jobs/job_tools.h"
#include "coordinator/jobs/running_job.h"
#include "coordinator/membership/replica_deleter.h"

namespace gorgeous::coordinator {

// A job is long work that clients can watch and cancel, such as an import or a move. This class
// runs each on a thread of its own, so that none can hold up another, and ends it atomically: one
// write of the catalog commits or fails it, and then the nodes delete the replicas that are left
// over.
//
// Thread-safe. Only Start, Resume and Stop block.
class Jobs {
 public:
  // Does the job and commits it, or returns the error that fails it.
  using Work = std::function<Status(const JobTools&, RunningJob&)>;

  Jobs(const JobTools& tools, ReplicaDeleter& deleter) : tools_(tools), deleter_(deleter) {}
  ~Jobs() { Stop(); }

  // Records the job (StartJob in catalog/job_edits.h) and starts its thread. A job that survives
  // restarts needs no `work`, since that follows from its record.
  Result<std::shared_ptr<RunningJob>> Start(const Job& job, const Collection* collection,
                                            const Work& work = nullptr);
  // Takes up the jobs that an earlier coordinator left running.
  void Resume();

  // Null if there is none. A job counts as running until its nodes have been told its outcome.
  std::shared_ptr<RunningJob> FindRunning(std::int64_t id) const;
  std::shared_ptr<RunningJob> FindRunningOn(const std::string& collection) const;

  // These cover ended jobs too, and give a running one with its progress.
  Result<Job> Find(std::int64_t id) const;
  std::vector<Job> List() const;

  // Fails or suspends the running jobs, waits for them, and refuses new ones.
  void Stop();

 private:
  std::shared_ptr<RunningJob> Launch(Job record, const Work& work) REQUIRES(threads_mutex_);
  void Run(RunningJob& job, const Work& work);
  void RecordFailure(RunningJob& job, const Status& error);
  void JoinEndedThreads() REQUIRES(threads_mutex_);

  const JobTools tools_;
  ReplicaDeleter& deleter_;

  Mutex threads_mutex_;  // Held throughout Start.
  std::map<std::int64_t, std::thread> threads_ GUARDED_BY(threads_mutex_);

  mutable Mutex mutex_;
  std::condition_variable stop_requested_;
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::map<std::int64_t, std::shared_ptr<RunningJob>> running_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
