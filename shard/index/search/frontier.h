#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <span>

#include "common/vector/prefetch.h"
#include "shard/index/format/list_codec.h"
#include "shard/index/search/node_set.h"

namespace gorgeous {

// Nodes that a walk has met but not scored. The last few wait for the next expansion, so that
// scoring always has rows ahead of it to fetch, and seldom waits for memory.
class Frontier {
 public:
  // A list, with room for a builder's overfilling or a search's implied links.
  static constexpr std::size_t kMaxAdded = 2 * kMaxDegree;

  // A node's row, which scoring reads, is at rows + node * stride.
  void Reset(const std::uint8_t* rows, std::size_t stride) {
    rows_ = rows;
    stride_ = stride;
    size_ = 0;
  }

  bool empty() const { return size_ == 0; }

  // Write at most kMaxAdded nodes here, then call Add, then Score.
  std::uint32_t* incoming() { return &nodes_[size_]; }

  // Keeps those of the `count` incoming nodes that are new to `met`.
  void Add(std::size_t count, NodeSet& met) {
    const std::size_t end = size_ + met.KeepNew({incoming(), count});
    for (; size_ < std::min(end, Picks::kAhead); ++size_)
      PrefetchBytes(rows_ + nodes_[size_] * stride_, stride_);
    size_ = end;
  }

  // Calls score(Picks, float* out) for all nodes or all but the last few, then visit(distance,
  // node) for each. Returns their number.
  template <typename Scorer, typename Visitor>
  std::size_t Score(bool all, Scorer score, Visitor visit) {
    // Kernels work on four rows at a time.
    const std::size_t count = all ? size_ : (size_ - std::min(size_, Picks::kAhead)) / 4 * 4;
    if (count == 0) return 0;
    score(Picks(std::span(nodes_).first(size_), count), distances_.data());
    for (std::size_t i = 0; i < count; ++i) visit(distances_[i], nodes_[i]);
    std::copy(&nodes_[count], &nodes_[size_], nodes_.begin());
    size_ -= count;
    return count;
  }

 private:
  static constexpr std::size_t kCapacity = Picks::kAhead + 4 + kMaxAdded;

  const std::uint8_t* rows_ = nullptr;
  std::size_t stride_ = 0;
  std::size_t size_ = 0;
  std::array<std::uint32_t, kCapacity> nodes_{};
  std::array<float, kCapacity> distances_{};
};

}  // namespace gorgeous
