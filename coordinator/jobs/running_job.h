#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <string>

#include "common/base/mutex.h"
#include "coordinator/jobs/job_calls.h"
#include "coordinator/runtime/signal.h"

namespace gorgeous::coordinator {

// The state that a job's task shares with the service: its progress, its cancellation, its queue of
// clients' calls, and those who wait for its end. Thread-safe. Only the methods for the job's task
// wait, and they stop waiting with an error when the job is cancelled.
class RunningJob : public std::enable_shared_from_this<RunningJob> {
 public:
  using Waiter = std::function<void(const Job&)>;

  RunningJob(Runtime& runtime, Job job)
      : runtime_(runtime),
        changed_(runtime),
        job_(std::move(job)),
        takes_calls_(job_.kind == JobKind::kImport || job_.kind == JobKind::kBackup) {}

  // The job as it is now.
  Job Snapshot() const;

  // Asks the job to stop. If it is cancelled twice, it fails with the first reason.
  void Cancel(const Status& why);

  // Ends its work as Cancel does, but leaves it for the next coordinator to take up.
  void Suspend(const Status& why);
  bool suspended() const;

  // Queues `call` for the job's task, or answers it if the job takes no more calls.
  void Deliver(JobCall call);

  // `waiter` runs once: when the job has ended and cleaned up, or on Wake with the number returned.
  std::uint64_t WhenEnded(Waiter waiter);
  void Wake(std::uint64_t waiter_number);

  // The rest is for the job's task.

  // Progress never falls, except by StartOver.
  void SetProgress(std::string step, double progress);
  void StartOver(std::string step);
  void SetRows(std::uint64_t rows);
  void SetOverriddenRows(std::uint64_t rows);
  Task<Status> Sleep(Clock::duration duration);
  Status CheckNotCancelled() const;

  // The oldest call, which stays queued until PopCall. So a call that makes the job fail is
  // answered with the job's error, once nothing of the job is left. Fails if the client has gone or
  // stays silent. `while_waiting`, if it is set, runs several times a second.
  Task<Result<const JobCall*>> PeekCall(const std::function<void()>& while_waiting);
  void PopCall();
  void StopTakingCalls();

  // Publishes the job's outcome and answers all who wait for it.
  void End(Job ended);

 private:
  // Null if there is none.
  const JobCall* OldestCall() const;
  bool HasClient();

  Runtime& runtime_;
  const Signal changed_;
  mutable Mutex mutex_;
  Job job_ GUARDED_BY(mutex_);
  Status cancellation_ GUARDED_BY(mutex_);
  bool suspended_ GUARDED_BY(mutex_) = false;
  bool ended_ GUARDED_BY(mutex_) = false;
  bool takes_calls_ GUARDED_BY(mutex_);
  std::deque<JobCall> calls_ GUARDED_BY(mutex_);
  // By id, the open connections that its calls have come by. Over HTTP the id is 0, and only the
  // last call counts: its client is taken to have gone if it left before the answer.
  std::map<std::uint64_t, Cancellation> connections_ GUARDED_BY(mutex_);
  std::uint64_t waiters_made_ GUARDED_BY(mutex_) = 0;
  std::map<std::uint64_t, Waiter> waiters_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
