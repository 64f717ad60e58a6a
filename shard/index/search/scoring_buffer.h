#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <span>

#include "common/vector/prefetch.h"
#include "shard/index/format/list_codec.h"
#include "shard/index/search/vertex_set.h"

namespace gorgeous {

// Holds the vertices that a graph walk has discovered but not yet scored, to hide memory latency.
// The last few wait for the next expansion, so that their rows are prefetched while earlier ones
// are scored.
class ScoringBuffer {
 public:
  // The most vertices for one Add: an adjacency list, which a build may overfill and a search
  // extends by two implied links.
  static constexpr std::size_t kMaxAdded = 2 * kMaxDegree;

  // Empties the buffer. The bytes that scoring reads for a vertex are at rows + vertex * stride.
  void Reset(const std::uint8_t* rows, std::size_t stride) {
    rows_ = rows;
    stride_ = stride;
    size_ = 0;
  }

  bool empty() const { return size_ == 0; }

  // Write at most kMaxAdded vertices here, then call Add, then Score.
  std::uint32_t* incoming() { return &vertices_[size_]; }

  // Keeps those of the `count` incoming vertices that are not in `seen`, and adds them to it.
  void Add(std::size_t count, VertexSet& seen) {
    const std::size_t end = size_ + seen.KeepNew({incoming(), count});
    for (; size_ < std::min(end, Picks::kAhead); ++size_)
      PrefetchBytes(rows_ + vertices_[size_] * stride_, stride_);
    size_ = end;
  }

  // Calls score(Picks, float* out) for all vertices or all but the last few, then visit(distance,
  // vertex) for each that is nearer than `bound`. Returns the number scored.
  template <typename Scorer, typename Visitor>
  std::size_t Score(bool all, Scorer score, Visitor visit, float bound = HUGE_VALF) {
    // Kernels work on four rows at a time.
    const std::size_t count = all ? size_ : (size_ - std::min(size_, Picks::kAhead)) / 4 * 4;
    if (count == 0) return 0;
    score(Picks(std::span(vertices_).first(size_), count), distances_.data());
    // Most are too far, but a branch on that would often be mispredicted.
    std::size_t near = 0;
    for (std::size_t i = 0; i < count; ++i) {
      const float distance = distances_[i];
      vertices_[near] = vertices_[i];
      distances_[near] = distance;
      near += distance < bound ? 1 : 0;
    }
    for (std::size_t i = 0; i < near; ++i) visit(distances_[i], vertices_[i]);
    std::copy(&vertices_[count], &vertices_[size_], vertices_.begin());
    size_ -= count;
    return count;
  }

 private:
  static constexpr std::size_t kCapacity = Picks::kAhead + 4 + kMaxAdded;

  const std::uint8_t* rows_ = nullptr;
  std::size_t stride_ = 0;
  std::size_t size_ = 0;
  std::array<std::uint32_t, kCapacity> vertices_{};
  std::array<float, kCapacity> distances_{};
};

}  // namespace gorgeous
