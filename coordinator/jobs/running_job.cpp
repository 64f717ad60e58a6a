#include "coordinator/jobs/running_job.h"

namespace gorgeous::coordinator {
namespace {

// Clients send one at a time; the rest is room for repeats after a lost reply.
constexpr std::size_t kMaxQueuedCalls = 4;

}  // namespace

Status SilentClient() {
  return Error(Code::kDeadlineExceeded, "the client sent nothing for {} minutes",
               kMaxClientSilence.count());
}

void AnswerLateCall(const Job& job, const JobCall& late) {
  const bool to_import = late.job_kind == JobKind::kImport;
  if (job.kind != late.job_kind) {
    return late.call.Fail(Error(Code::kFailedPrecondition, "job {} is not {}", job.id,
                                to_import ? "an import" : "a backup"));
  }
  if (!job.error.ok()) return late.call.Fail(job.error);
  if (late.kind != JobCall::Kind::kFinish) {
    return late.call.Fail(to_import ? Error(Code::kFailedPrecondition,
                                            "import {} is finished and takes no more rows", job.id)
                                    : Error(Code::kFailedPrecondition,
                                            "backup {} is finished: begin another", job.id));
  }
  if (to_import) return ReplyWithJob<api::FinishImportReply>(late.call, job);
  ReplyWithJob<api::FinishBackupReply>(late.call, job);
}

Job RunningJob::Snapshot() const {
  const std::lock_guard lock(mutex_);
  return job_;
}

void RunningJob::Cancel(const Status& why) {
  const std::lock_guard lock(mutex_);
  if (cancellation_.ok()) cancellation_ = why;
  changed_.notify_all();
}

void RunningJob::Suspend(const Status& why) {
  const std::lock_guard lock(mutex_);
  suspended_ = cancellation_.ok();
  if (suspended_) cancellation_ = why;
  changed_.notify_all();
}

bool RunningJob::suspended() const {
  const std::lock_guard lock(mutex_);
  return suspended_;
}

void RunningJob::Deliver(JobCall call) {
  const std::lock_guard lock(mutex_);
  if (!takes_calls_ || call.job_kind != job_.kind) return AnswerLateCall(job_, call);
  if (calls_.size() >= kMaxQueuedCalls) {
    return call.call.Fail(Error(Code::kOverloaded,
                                "job {} has {} calls in hand: send one at a time", job_.id,
                                calls_.size()));
  }
  calls_.push_back(std::move(call));
  changed_.notify_all();
}

std::uint64_t RunningJob::WhenEnded(Waiter waiter) {
  std::unique_lock lock(mutex_);
  const std::uint64_t number = ++waiters_made_;
  waiters_[number] = std::move(waiter);
  const bool ended = job_.state != JobState::kRunning;
  lock.unlock();
  if (ended) Wake(number);
  return number;
}

void RunningJob::Wake(std::uint64_t waiter_number) {
  std::unique_lock lock(mutex_);
  const auto taken = waiters_.extract(waiter_number);
  lock.unlock();
  if (!taken.empty()) taken.mapped()(Snapshot());
}

void RunningJob::SetProgress(std::string step, double progress) {
  const std::lock_guard lock(mutex_);
  job_.step = std::move(step);
  job_.progress = std::max(job_.progress, progress);
}

void RunningJob::StartOver(std::string step) {
  const std::lock_guard lock(mutex_);
  job_.step = std::move(step);
  job_.progress = 0;
}

void RunningJob::SetRows(std::uint64_t rows) {
  const std::lock_guard lock(mutex_);
  job_.rows = rows;
}

Status RunningJob::Sleep(Clock::duration duration) {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, duration, [this] { return !cancellation_.ok(); });
  return cancellation_;
}

Result<const JobCall*> RunningJob::PeekCall(Clock::duration timeout) {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, timeout, [this] { return !cancellation_.ok() || !calls_.empty(); });
  RETURN_IF_ERROR(cancellation_);
  return calls_.empty() ? nullptr : &calls_.front();
}

void RunningJob::PopCall() {
  const std::lock_guard lock(mutex_);
  calls_.pop_front();
}

void RunningJob::StopTakingCalls() {
  const std::lock_guard lock(mutex_);
  takes_calls_ = false;
  for (const JobCall& late : calls_) AnswerLateCall(job_, late);
  calls_.clear();
}

void RunningJob::End(Job ended) {
  std::unique_lock lock(mutex_);
  job_ = std::move(ended);
  const std::map<std::uint64_t, Waiter> waiters = std::exchange(waiters_, {});
  lock.unlock();
  StopTakingCalls();
  for (const auto& [number, waiter] : waiters) waiter(Snapshot());
}

}  // namespace gorgeous::coordinator
