#include "coordinator/jobs/running_job.h"

namespace gorgeous::coordinator {
namespace {

// Clients send one at a time; the other places are for repeats after a lost reply.
constexpr std::size_t kMaxQueuedCalls = 4;

}  // namespace

Job RunningJob::Snapshot() const {
  const MutexLock lock(mutex_);
  return job_;
}

void RunningJob::Cancel(const Status& why) {
  const MutexLock lock(mutex_);
  if (cancellation_.ok()) cancellation_ = why;
  changed_.notify_all();
}

void RunningJob::Suspend(const Status& why) {
  const MutexLock lock(mutex_);
  suspended_ = cancellation_.ok();
  if (suspended_) cancellation_ = why;
  changed_.notify_all();
}

bool RunningJob::suspended() const {
  const MutexLock lock(mutex_);
  return suspended_;
}

void RunningJob::Deliver(JobCall call) {
  const MutexLock lock(mutex_);
  if (!takes_calls_ || call.job_kind() != job_.kind) return AnswerLateCall(job_, call);
  if (calls_.size() >= kMaxQueuedCalls) {
    return call.Fail(Error(Code::kOverloaded, "job {} has {} calls in hand: send one at a time",
                           job_.id, calls_.size()));
  }
  calls_.push_back(std::move(call));
  changed_.notify_all();
}

std::uint64_t RunningJob::WhenEnded(Waiter waiter) {
  MutexLock lock(mutex_);
  const std::uint64_t number = ++waiters_made_;
  waiters_[number] = std::move(waiter);
  const bool ended = job_.state != JobState::kRunning;
  lock.unlock();
  if (ended) Wake(number);
  return number;
}

void RunningJob::Wake(std::uint64_t waiter_number) {
  MutexLock lock(mutex_);
  const auto taken = waiters_.extract(waiter_number);
  lock.unlock();
  if (!taken.empty()) taken.mapped()(Snapshot());
}

void RunningJob::SetProgress(std::string step, double progress) {
  const MutexLock lock(mutex_);
  job_.step = std::move(step);
  job_.progress = std::max(job_.progress, progress);
}

void RunningJob::StartOver(std::string step) {
  const MutexLock lock(mutex_);
  job_.step = std::move(step);
  job_.progress = 0;
}

void RunningJob::SetRows(std::uint64_t rows) {
  const MutexLock lock(mutex_);
  job_.rows = rows;
}

Status RunningJob::Sleep(Clock::duration duration) {
  MutexLock lock(mutex_);
  changed_.wait_for(lock, duration, [this]() REQUIRES(mutex_) { return !cancellation_.ok(); });
  return cancellation_;
}

Result<const JobCall*> RunningJob::PeekCall(Clock::duration timeout) {
  MutexLock lock(mutex_);
  changed_.wait_for(lock, timeout,
                    [this]() REQUIRES(mutex_) { return !cancellation_.ok() || !calls_.empty(); });
  RETURN_IF_ERROR(cancellation_);
  return calls_.empty() ? nullptr : &calls_.front();
}

void RunningJob::PopCall() {
  const MutexLock lock(mutex_);
  calls_.pop_front();
}

void RunningJob::StopTakingCalls() {
  const MutexLock lock(mutex_);
  takes_calls_ = false;
  for (const JobCall& late : calls_) AnswerLateCall(job_, late);
  calls_.clear();
}

void RunningJob::End(Job ended) {
  MutexLock lock(mutex_);
  job_ = std::move(ended);
  const std::map<std::uint64_t, Waiter> waiters = std::exchange(waiters_, {});
  lock.unlock();
  StopTakingCalls();
  for (const auto& [number, waiter] : waiters) waiter(Snapshot());
}

}  // namespace gorgeous::coordinator
