#include "common/points/paused_scans.h"

#include <algorithm>

namespace gorgeous::points {

void PausedScans::Put(const std::string& name, std::shared_ptr<const void> state,
                      std::uint64_t state_bytes) {
  // This is generous, so that it also bounds the number of states.
  constexpr std::uint64_t kOverheadBytes = 64 << 10;
  const std::uint64_t bytes = kOverheadBytes + name.size() + state_bytes;
  Entries dropped;
  const MutexLock lock(mutex_);
  if (entries_.contains(name)) return;
  entries_.emplace(name, Entry{std::move(state), bytes, Clock::now()});
  bytes_ += bytes;
  while (bytes_ > limit_bytes_ && entries_.size() > 1) {
    dropped.insert(Extract(
        std::ranges::min_element(entries_, {}, [](const auto& one) { return one.second.bytes; })));
  }
}

void PausedScans::Expire(Clock::time_point now) {
  Entries dropped;
  const MutexLock lock(mutex_);
  for (auto next = entries_.begin(); next != entries_.end();) {
    const auto entry = next++;
    if (now - entry->second.paused_at >= kMaxIdleTime) dropped.insert(Extract(entry));
  }
}

std::shared_ptr<const void> PausedScans::Remove(const std::string& name) {
  const MutexLock lock(mutex_);
  const auto found = entries_.find(name);
  if (found == entries_.end()) return nullptr;
  return std::move(Extract(found).mapped().state);
}

PausedScans::Entries::node_type PausedScans::Extract(Entries::iterator entry) {
  bytes_ -= entry->second.bytes;
  return entries_.extract(entry);
}

}  // namespace gorgeous::points
