#include "common/db/bulk_write_gate.h"

#include <thread>

#include "common/base/clock.h"
#include "common/base/parallel.h"

namespace gorgeous::db {

Status BulkWriteGate::Run(std::size_t bytes, const std::function<Status()>& write) {
  constexpr std::chrono::milliseconds kPollInterval{1};
  const Clock::time_point pause_until = Clock::now() + longest_pause_;
  MutexLock lock(mutex_);
  const std::uint64_t turn = arrived_++;
  changed_.wait(lock, [&]() REQUIRES(mutex_) {
    return admitted_ == turn && (running_bytes_ == 0 || running_bytes_ + bytes <= kMaxRunningBytes);
  });
  lock.unlock();
  while (Clock::now() < pause_until && is_congested_()) std::this_thread::sleep_for(kPollInterval);
  lock.lock();
  ++admitted_;
  running_bytes_ += bytes;
  changed_.notify_all();
  lock.unlock();

  Status written = CatchExceptions(write);
  lock.lock();
  running_bytes_ -= bytes;
  changed_.notify_all();
  return written;
}

std::size_t BulkWriteGate::waiting() const {
  const MutexLock lock(mutex_);
  return arrived_ - admitted_;
}

}  // namespace gorgeous::db
