#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

#include "common/base/clock.h"

namespace gorgeous::store {

// How much a replica is searched, which tells its compactor whether work that makes searches
// cheaper will pay. Thread-safe.
class SearchLoad {
 public:
  // Counts queries that each scan so many points of the memtable.
  void Count(std::uint64_t queries, std::uint64_t memtable_points) {
    if (memtable_points > 0) scanned_points_ += queries * memtable_points;
    const Clock::time_point now = Clock::now();
    latest_query_.store(now, std::memory_order_relaxed);
    const std::uint64_t before = queries_.fetch_add(queries);
    if (before / kQueriesPerMark != (before + queries) / kQueriesPerMark)
      earlier_mark_ = latest_mark_.exchange(now);
  }

  // Whether it has had any query of late.
  bool any() const { return latest_query_.load() > Clock::now() - kQuietAfter; }
  // Whether it has had more than about 50 queries a second of late.
  bool steady() const { return earlier_mark_.load() > Clock::now() - kWindow; }

  // The points of the memtable that searches have scanned since the last flush.
  std::uint64_t scanned_points() const { return scanned_points_; }
  void NoteFlush() { scanned_points_ = 0; }

 private:
  static constexpr std::uint64_t kQueriesPerMark = 512;
  static constexpr std::chrono::seconds kWindow{20};
  static constexpr std::chrono::minutes kQuietAfter{5};

  std::atomic<std::uint64_t> queries_ = 0;
  std::atomic<std::uint64_t> scanned_points_ = 0;
  std::atomic<Clock::time_point> latest_query_ = Clock::time_point::min();
  // The last two times at which `queries_` passed a multiple of kQueriesPerMark.
  std::atomic<Clock::time_point> latest_mark_ = Clock::time_point::min();
  std::atomic<Clock::time_point> earlier_mark_ = Clock::time_point::min();
};

}  // namespace gorgeous::store
