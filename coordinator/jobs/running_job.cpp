#include "coordinator/jobs/running_job.h"

namespace gorgeous::coordinator {
namespace {

// Clients send one at a time; the other places are for repeats after a lost reply.
constexpr std::size_t kMaxQueuedCalls = 4;
constexpr std::chrono::minutes kMaxClientSilence{10};
// Leaves a client time to connect again. A client that was killed must not keep the collection busy
// for long.
constexpr std::chrono::seconds kMaxHangUp{5};
constexpr std::chrono::milliseconds kClientWatchInterval{250};

}  // namespace

Job RunningJob::Snapshot() const {
  const MutexLock lock(mutex_);
  return job_;
}

void RunningJob::Cancel(const Status& why) {
  const MutexLock lock(mutex_);
  if (cancellation_.ok()) cancellation_ = why;
  changed_.Notify();
}

void RunningJob::Suspend(const Status& why) {
  const MutexLock lock(mutex_);
  if (!cancellation_.ok()) return;
  suspended_ = true;
  cancellation_ = why;
  changed_.Notify();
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
  connections_[call.connection_id] = call.cancellation;
  calls_.push_back(std::move(call));
  changed_.Notify();
}

std::uint64_t RunningJob::WhenEnded(Waiter waiter) {
  MutexLock lock(mutex_);
  const std::uint64_t number = ++waiters_made_;
  waiters_[number] = std::move(waiter);
  const bool ended = ended_;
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

void RunningJob::SetOverriddenRows(std::uint64_t rows) {
  const MutexLock lock(mutex_);
  job_.overridden_rows = rows;
}

Status RunningJob::CheckNotCancelled() const {
  const MutexLock lock(mutex_);
  return cancellation_;
}

Task<Status> RunningJob::Sleep(Clock::duration duration) {
  const Clock::time_point end = runtime_.Now() + duration;
  while (CheckNotCancelled().ok() && runtime_.Now() < end) co_await changed_.WaitUntil(end);
  co_return CheckNotCancelled();
}

const JobCall* RunningJob::OldestCall() const {
  const MutexLock lock(mutex_);
  return calls_.empty() ? nullptr : &calls_.front();
}

bool RunningJob::HasClient() {
  const MutexLock lock(mutex_);
  std::erase_if(connections_, [](const auto& entry) { return entry.second.cancelled(); });
  return !connections_.empty();
}

Task<Result<const JobCall*>> RunningJob::PeekCall(const std::function<void()>& while_waiting) {
  const Clock::time_point start = runtime_.Now();
  for (Clock::time_point connected_at = start;;) {
    if (while_waiting) while_waiting();
    CO_RETURN_IF_ERROR(CheckNotCancelled());
    const Clock::time_point now = runtime_.Now();
    if (HasClient()) connected_at = now;
    if (const JobCall* call = OldestCall()) co_return call;
    if (now - connected_at > kMaxHangUp)
      co_return Status(Code::kUnavailable, "the client has gone");
    if (now - start > kMaxClientSilence) {
      co_return Error(Code::kDeadlineExceeded, "the client sent nothing for {} minutes",
                      kMaxClientSilence.count());
    }
    co_await changed_.WaitFor(kClientWatchInterval);
  }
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
  ended_ = true;
  const std::map<std::uint64_t, Waiter> waiters = std::exchange(waiters_, {});
  lock.unlock();
  StopTakingCalls();
  for (const auto& [number, waiter] : waiters) waiter(Snapshot());
}

}  // namespace gorgeous::coordinator
