#pragma once

#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <utility>

#include "common/base/mutex.h"
#include "common/base/status.h"

namespace gorgeous::db {

// Makes bulk writes wait outside RocksDB, so that small ones can overtake them. RocksDB takes its
// writes in one queue, and stalls them all when its flushes fall behind. With this gate a small
// write finds only a few bytes ahead of it, and bulk writes pause before they cause a stall.
// Thread-safe.
class BulkWriteGate {
 public:
  // The bytes of the bulk writes that may run at once, and so share a sync. A larger one runs
  // alone.
  static constexpr std::size_t kMaxRunningBytes = 512 << 10;

  // A write waits while `is_congested` returns true, but no longer than `longest_pause`.
  explicit BulkWriteGate(std::function<bool()> is_congested,
                         std::chrono::milliseconds longest_pause = std::chrono::seconds(1))
      : is_congested_(std::move(is_congested)), longest_pause_(longest_pause) {}

  // Calls `write` once it is admitted. Callers are admitted in the order of their arrival.
  Status Run(std::size_t bytes, const std::function<Status()>& write);

  std::size_t waiting() const;

 private:
  const std::function<bool()> is_congested_;
  const std::chrono::milliseconds longest_pause_;
  mutable Mutex mutex_;
  std::condition_variable changed_;
  std::uint64_t arrived_ GUARDED_BY(mutex_) = 0;
  std::uint64_t admitted_ GUARDED_BY(mutex_) = 0;
  std::size_t running_bytes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace gorgeous::db
