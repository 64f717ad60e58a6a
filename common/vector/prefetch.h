#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>

namespace gorgeous {

// Asks the CPU to load a range of memory into its cache, without waiting for it.
inline void PrefetchBytes(const void* start, std::size_t bytes) {
  constexpr std::size_t kCacheLineBytes = 64;
  const char* first = static_cast<const char*>(start);
  for (std::size_t at = 0; at < bytes; at += kCacheLineBytes) __builtin_prefetch(first + at);
  __builtin_prefetch(first + bytes - 1);
  asm volatile("");  // Or g++ finds that this function has no effect, and drops the calls.
}

// Selects the rows of a large table that a kernel works on: the first `count` of `rows`. Any others
// are those that come next, and are only prefetched. A CPU drops prefetches that come in bursts, so
// a kernel spreads them out: at each row it prefetches the one kAhead positions later.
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
