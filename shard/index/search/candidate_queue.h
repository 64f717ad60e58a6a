#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <limits>
#include <span>
#include <vector>

namespace gorgeous {

enum class Visit : std::uint32_t {
  kFresh,
  kNeedsRead,  // Its list is on disk.
  kReading,
  kExpanded,
};

struct Candidate {
  float distance;
  std::uint32_t node : 30;
  Visit visit : 2;
};

// The nearest nodes that a walk has met, sorted by distance.
class CandidateQueue {
 public:
  void Reset(std::size_t capacity) {
    items_.resize(capacity + 1);
    capacity_ = capacity;
    size_ = 0;
    first_fresh_ = 0;
    bound_ = std::numeric_limits<float>::infinity();
  }

  std::span<Candidate> items() { return {items_.data(), size_}; }

  // Returns whether the node was near enough to be kept.
  bool Offer(float distance, std::uint32_t node) {
    if (!(distance < bound_)) return false;
    // A binary search that compiles to conditional moves.
    std::size_t at = 0;
    for (std::size_t span = size_ + 1; span > 1; span -= span / 2) {
      at += items_[at + span / 2 - 1].distance <= distance ? span / 2 : 0;
    }
    std::copy_backward(&items_[at], &items_[size_], items_.data() + size_ + 1);
    items_[at] = Candidate{distance, node, Visit::kFresh};
    size_ = std::min(size_ + 1, capacity_);
    if (size_ == capacity_) bound_ = items_[size_ - 1].distance;
    first_fresh_ = std::min(first_fresh_, at);
    return true;
  }

  // Drops the candidates past `limit`, now and from now on, except the first `keep`. The limit may
  // only fall.
  void Trim(float limit, std::size_t keep) {
    while (size_ > keep && items_[size_ - 1].distance > limit) --size_;
    if (size_ >= keep) bound_ = std::min(bound_, std::max(limit, items_[keep - 1].distance));
  }

  // The nearest fresh candidate among the first `depth`, or null. Valid until the next Offer.
  Candidate* NextFresh(std::size_t depth) {
    const std::size_t end = std::min(depth, size_);
    while (first_fresh_ < end && items_[first_fresh_].visit != Visit::kFresh) ++first_fresh_;
    return first_fresh_ < end ? &items_[first_fresh_] : nullptr;
  }

  // For when the walk is over.
  template <typename Predicate>
  void KeepIf(Predicate keep) {
    const std::span<Candidate> all = items();
    size_ = std::remove_if(all.begin(), all.end(), std::not_fn(keep)) - all.begin();
  }

  Candidate* Find(std::uint32_t node) {
    for (Candidate& candidate : items()) {
      if (candidate.node == node) return &candidate;
    }
    return nullptr;
  }

 private:
  std::vector<Candidate> items_;
  std::size_t capacity_ = 0;
  std::size_t size_ = 0;
  std::size_t first_fresh_ = 0;
  float bound_ = 0;
};

}  // namespace gorgeous
