#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/format/header.h"

namespace gorgeous {

// A search's request for the block of `region` that holds `vertex`.
struct BlockRequest {
  const Region* region = nullptr;
  std::uint32_t vertex = 0;
  std::uint32_t segment = 0;  // As in QueryResult::segment_of_hit.

  std::uint32_t block() const { return region->BlockOf(vertex); }
  bool operator==(const BlockRequest&) const = default;
};

// The blocks that one search has asked for and not yet received. The stages of the search add to
// them, and QuerySearch passes them on to whoever does the I/O.
class PendingReads {
 public:
  // Prepares for a new search. No read may be pending.
  void Reset(const SegmentHeader& header) {
    uses_whole_blocks_ = header.uses_whole_blocks();
    pages_requested_ = 0;
  }

  // Adds the request, unless a pending read of the same block will serve its vertex too.
  void Add(const BlockRequest& request) {
    const auto same_block = [&](const BlockRequest& other) {
      return other.segment == request.segment && other.block() == request.block();
    };
    if (uses_whole_blocks_ && std::ranges::any_of(requests_, same_block)) return;
    requests_.push_back(request);
    pages_requested_ += request.region->block_pages;
  }

  // Forgets a pending request, whose read has completed or failed.
  void Remove(const BlockRequest& request) {
    requests_.erase(std::ranges::find(requests_, request));
  }

  bool empty() const { return requests_.empty(); }
  std::size_t size() const { return requests_.size(); }
  std::span<const BlockRequest> oldest_first() const { return requests_; }
  // Counts every request since Reset, pending or not.
  std::uint32_t pages_requested() const { return pages_requested_; }

 private:
  std::vector<BlockRequest> requests_;
  bool uses_whole_blocks_ = true;
  std::uint32_t pages_requested_ = 0;
};

}  // namespace gorgeous
