#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "common/rpc/service.h"
#include "coordinator/describe.h"
#include "coordinator/records.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::coordinator {

// A client's call to an import or a backup.
struct JobCall {
  enum class Kind : std::uint8_t { kBegin, kBatch, kFinish };

  JobKind job_kind;
  Kind kind;
  rpc::Call call;
  // For kBatch, the one that fits `job_kind`.
  api::ImportBatchRequest batch;
  api::ReadBackupRequest read;
};

// After which a job that waits for its client fails, with this error.
inline constexpr std::chrono::minutes kMaxClientSilence{10};
Status SilentClient();

// Where a job's thread and the handlers of requests meet. Thread-safe. Only the methods for the
// job's thread wait, and they stop waiting with an error when the job is cancelled.
class RunningJob {
 public:
  using Waiter = std::function<void(const Job&)>;

  explicit RunningJob(Job job)
      : job_(std::move(job)),
        takes_calls_(job_.kind == JobKind::kImport || job_.kind == JobKind::kBackup) {}

  // What clients see.
  Job Snapshot() const;

  // The first reason stands.
  void Cancel(const Status& why);

  // Ends its work as Cancel does, but leaves it for the next coordinator to take up.
  void Suspend(const Status& why);
  bool suspended() const;

  // Queues `call` for the job's thread, or answers it if that takes no more.
  void Deliver(JobCall call);

  // `waiter` runs once: when the job has ended and cleaned up, or on Wake with the number returned.
  std::uint64_t WhenEnded(Waiter waiter);
  void Wake(std::uint64_t waiter_number);

  // For the job's thread.

  void SetProgress(std::string step, double progress);
  // Lets its progress fall back.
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
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  Job job_;
  Status cancellation_;
  bool suspended_ = false;
  bool takes_calls_;
  std::deque<JobCall> calls_;
  std::uint64_t waiters_made_ = 0;
  std::map<std::uint64_t, Waiter> waiters_;
};

template <typename Reply>
void ReplyWithJob(const rpc::Call& call, const Job& job) {
  Reply reply;
  reply.job = Describe(job);
  call.Reply(reply);
}

// Answers a call to a job that takes no more.
void AnswerLateCall(const Job& job, const JobCall& late);

}  // namespace gorgeous::coordinator
