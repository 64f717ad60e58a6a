#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>

namespace gorgeous {

inline void PrefetchBytes(const void* start, std::size_t bytes) {
  constexpr std::size_t kCacheLineBytes = 64;
  const char* first = static_cast<const char*>(start);
  for (std::size_t at = 0; at < bytes; at += kCacheLineBytes) __builtin_prefetch(first + at);
  __builtin_prefetch(first + bytes - 1);
  asm volatile("");  // Or g++ finds that this function has no effect, and drops the calls.
}

// Rows of a large table to work on, followed by those that come next. A CPU drops prefetches that
// come in bursts, so the loop over each row fetches the one kAhead places on.
struct Picks {
  static constexpr std::size_t kAhead = 12;

  template <typename Rows>
  Picks(const Rows& all) : rows(all), count(rows.size()) {}
  Picks(std::span<const std::uint32_t> with_next, std::size_t wanted)
      : rows(with_next), count(wanted) {}

  // The row to fetch while working on the one at `position`.
  std::uint32_t Ahead(std::size_t position) const {
    return rows[std::min(position + kAhead, rows.size() - 1)];
  }

  std::span<const std::uint32_t> rows;
  std::size_t count;
};

}  // namespace gorgeous
