#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <map>
#include <string>

#include "common/base/clock.h"
#include "common/base/mutex.h"
#include "coordinator/jobs/job_calls.h"

namespace gorgeous::coordinator {

// The state that a job's thread shares with the service: its progress, its cancellation, its queue
// of clients' calls, and those who wait for its end. Thread-safe. Only the methods for the job's
// thread wait, and they stop waiting with an error when the job is cancelled.
class RunningJob {
 public:
  using Waiter = std::function<void(const Job&)>;

  explicit RunningJob(Job job)
      : job_(std::move(job)),
        takes_calls_(job_.kind == JobKind::kImport || job_.kind == JobKind::kBackup) {}

  // The job as it is now.
  Job Snapshot() const;

  // Asks the job to stop. If it is cancelled twice, it fails with the first reason.
  void Cancel(const Status& why);

  // Ends its work as Cancel does, but leaves it for the next coordinator to take up.
  void Suspend(const Status& why);
  bool suspended() const;

  // Queues `call` for the job's thread, or answers it if the job takes no more calls.
  void Deliver(JobCall call);

  // `waiter` runs once: when the job has ended and cleaned up, or on Wake with the number returned.
  std::uint64_t WhenEnded(Waiter waiter);
  void Wake(std::uint64_t waiter_number);

  // The rest is for the job's thread.

  // Progress never falls, except by StartOver.
  void SetProgress(std::string step, double progress);
  void StartOver(std::string step);
  void SetRows(std::uint64_t rows);
  Status Sleep(Clock::duration duration);
  Status CheckNotCancelled() { return Sleep({}); }

  // The oldest call, which stays queued until PopCall. So a call that makes the job fail is
  // answered with the job's error, once nothing of the job is left. Null if none comes in time.
  Result<const JobCall*> PeekCall(Clock::duration timeout);
  void PopCall();
  void StopTakingCalls();

  // Publishes the job's outcome and answers all who wait for it.
  void End(Job ended);

 private:
  mutable Mutex mutex_;
  std::condition_variable changed_;
  Job job_ GUARDED_BY(mutex_);
  Status cancellation_ GUARDED_BY(mutex_);
  bool suspended_ GUARDED_BY(mutex_) = false;
  bool takes_calls_ GUARDED_BY(mutex_);
  std::deque<JobCall> calls_ GUARDED_BY(mutex_);
  std::uint64_t waiters_made_ GUARDED_BY(mutex_) = 0;
  std::map<std::uint64_t, Waiter> waiters_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
