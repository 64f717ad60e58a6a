#pragma once

#include <algorithm>
#include <limits>
#include <span>
#include <vector>

#include "common/vector/hit.h"

namespace gorgeous {

// Keeps the k nearest of the hits that it is offered.
class TopHits {
 public:
  explicit TopHits(std::size_t k = 1) : k_(k) {}

  void Reset(std::size_t k) {
    k_ = k;
    heap_.clear();
  }

  void Offer(const Hit& hit) {
    if (heap_.size() == k_) {
      if (!(hit < heap_.front())) return;
      std::pop_heap(heap_.begin(), heap_.end());
      heap_.pop_back();
    }
    heap_.push_back(hit);
    std::push_heap(heap_.begin(), heap_.end());
  }

  // The distance past which no hit can enter: the k-th, or infinity while there are fewer.
  float bound() const {
    return heap_.size() == k_ ? heap_.front().distance : std::numeric_limits<float>::infinity();
  }

  std::span<const Hit> unsorted() const { return heap_; }

  std::vector<Hit> Sorted(std::size_t most) const {
    std::vector<Hit> hits = heap_;
    std::sort_heap(hits.begin(), hits.end());
    hits.resize(std::min(most, hits.size()));
    return hits;
  }

 private:
  std::size_t k_;
  std::vector<Hit> heap_;
};

}  // namespace gorgeous
