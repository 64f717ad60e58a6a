#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "common/base/mutex.h"
#include "coordinator/jobs/job_tools.h"
#include "coordinator/jobs/running_job.h"
#include "coordinator/membership/replica_deleter.h"

namespace gorgeous::coordinator {

// A job is long work that clients can watch and cancel, such as an import or a move. This class
// runs each as a task of its own, and ends it atomically: one write of the catalog commits or fails
// it, and then the nodes delete the replicas that are left over.
//
// Thread-safe. Only Start blocks.
class Jobs {
 public:
  // Does the job and commits it, or returns the error that fails it.
  using Work = std::function<Task<Status>(const JobTools&, RunningJob&)>;

  Jobs(JobTools tools, ReplicaDeleter& deleter) : tools_(std::move(tools)), deleter_(deleter) {}

  // Records the job (StartJob in catalog/job_edits.h) and starts its task. A job that survives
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

  // Fails the running jobs with `why`, or suspends those that survive restarts.
  void Interrupt(const Status& why);
  // Interrupts them until none is left.
  Task<> InterruptAndWait(Status why);
  // Does that too, and refuses new ones.
  Task<> Stop();

 private:
  std::shared_ptr<RunningJob> Launch(Job record, const Work& work);
  Task<> Run(std::shared_ptr<RunningJob> running, Work work);
  Task<Status> DoWork(RunningJob& job, const Work& work);
  Task<> RecordFailure(RunningJob& job, const Status& error);

  const JobTools tools_;
  ReplicaDeleter& deleter_;

  std::atomic<bool> stopping_ = false;
  mutable Mutex mutex_;
  std::map<std::int64_t, std::shared_ptr<RunningJob>> running_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
