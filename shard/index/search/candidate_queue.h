#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <limits>
#include <span>
#include <vector>

namespace gorgeous {

// How far a walk has got with expanding a candidate, that is, with scoring its neighbours.
enum class Visit : std::uint32_t {
  kOpen,       // Its adjacency list has not been looked for.
  kNeedsRead,  // Its list is not cached.
  kReading,    // Its list has been requested from disk.
  kExpanded,
};

struct Candidate {
  float distance;
  std::uint32_t vertex : 30;
  Visit visit : 2;
};

// The nearest vertices that a graph walk has scored, sorted by distance, up to a fixed capacity.
class CandidateQueue {
 public:
  void Reset(std::size_t capacity) {
    capacity_ = 0;
    Enlarge(capacity);
    size_ = 0;
    first_open_ = 0;
    bound_ = std::numeric_limits<float>::infinity();
  }

  // Raises the capacity of a queue that has not been full since its Reset.
  void Enlarge(std::size_t capacity) {
    if (items_.size() <= capacity) items_.resize(capacity + 1);
    capacity_ = std::max(capacity_, capacity);
  }

  std::span<Candidate> items() { return {items_.data(), size_}; }
  // Offer takes only distances below this.
  float bound() const { return bound_; }

  // Inserts the vertex, evicting the farthest if the queue is full. Returns false if it is too far.
  bool Offer(float distance, std::uint32_t vertex) {
    if (!(distance < bound_)) return false;
    // A binary search that compiles to conditional moves.
    std::size_t at = 0;
    for (std::size_t span = size_ + 1; span > 1; span -= span / 2) {
      at += items_[at + span / 2 - 1].distance <= distance ? span / 2 : 0;
    }
    std::copy_backward(&items_[at], &items_[size_], items_.data() + size_ + 1);
    items_[at] = Candidate{distance, vertex, Visit::kOpen};
    size_ = std::min(size_ + 1, capacity_);
    if (size_ == capacity_) bound_ = items_[size_ - 1].distance;
    first_open_ = std::min(first_open_, at);
    return true;
  }

  // Drops the candidates farther than `limit`, except the nearest `keep`, and makes Offer refuse
  // such candidates too. A later call cannot raise the limit again.
  void Trim(float limit, std::size_t keep) {
    while (size_ > keep && items_[size_ - 1].distance > limit) --size_;
    if (size_ >= keep) bound_ = std::min(bound_, std::max(limit, items_[keep - 1].distance));
  }

  // Returns the nearest open candidate of the first `depth`, or null. Valid until the next Offer.
  Candidate* NextOpen(std::size_t depth) {
    const std::size_t end = std::min(depth, size_);
    while (first_open_ < end && items_[first_open_].visit != Visit::kOpen) ++first_open_;
    return first_open_ < end ? &items_[first_open_] : nullptr;
  }

  // Drops the candidates that fail `keep`. After this, only items() and Reset may be called.
  template <typename Predicate>
  void KeepIf(Predicate keep) {
    const std::span<Candidate> all = items();
    size_ = std::remove_if(all.begin(), all.end(), std::not_fn(keep)) - all.begin();
  }

  Candidate* Find(std::uint32_t vertex) {
    for (Candidate& candidate : items()) {
      if (candidate.vertex == vertex) return &candidate;
    }
    return nullptr;
  }

 private:
  std::vector<Candidate> items_;
  std::size_t capacity_ = 0;
  std::size_t size_ = 0;
  std::size_t first_open_ = 0;  // No candidate before this position is open.
  float bound_ = 0;
};

}  // namespace gorgeous
