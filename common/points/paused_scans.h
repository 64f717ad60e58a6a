#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "common/base/clock.h"
#include "common/base/mutex.h"

namespace gorgeous::points {

// Keeps the state of a segment's scans that have stopped at a deadline, so that a retry can go on
// from there. Otherwise a filter that takes longer than its timeout would never succeed.
// Thread-safe.
class PausedScans {
 public:
  static constexpr std::chrono::seconds kMaxIdleTime{60};

  // Past `limit_bytes` the smallest states are dropped, but never the last. So of several scans
  // that compete for the room, the one that has come furthest gets to its end.
  explicit PausedScans(std::uint64_t limit_bytes) : limit_bytes_(limit_bytes) {}

  // Does nothing if the name is present.
  void Put(const std::string& name, std::shared_ptr<const void> state, std::uint64_t state_bytes);
  // Removes the state and returns it, or null. A name must always be used with the same type.
  template <typename T>
  std::shared_ptr<T> Take(const std::string& name) {
    return std::const_pointer_cast<T>(std::static_pointer_cast<const T>(Remove(name)));
  }

  // Frees the states that nobody has taken for kMaxIdleTime.
  void Expire(Clock::time_point now);

 private:
  struct Entry {
    std::shared_ptr<const void> state;
    std::uint64_t bytes;
    Clock::time_point paused_at;
  };
  using Entries = std::map<std::string, Entry>;

  std::shared_ptr<const void> Remove(const std::string& name);
  Entries::node_type Extract(Entries::iterator entry) REQUIRES(mutex_);

  const std::uint64_t limit_bytes_;
  Mutex mutex_;  // Never held while a state is freed, which may take long.
  Entries entries_ GUARDED_BY(mutex_);
  std::uint64_t bytes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace gorgeous::points
