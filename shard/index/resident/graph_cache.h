#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "common/vector/prefetch.h"
#include "shard/index/format/list_codec.h"
#include "shard/index/format/section.h"
#include "shard/index/resident/large_array.h"

namespace gorgeous {

// The packed adjacency lists of some nodes, or all.
class GraphCache {
 public:
  // What the cache costs before it holds any list.
  static std::uint64_t DirectoryBytes(std::uint64_t rows);

  // Stores the list of each node whose entry in `lengths` is not 0.
  static Status Write(
      std::span<const std::uint8_t> lengths,
      const std::function<Result<std::vector<std::uint8_t>>(std::uint32_t)>& list_of,
      SectionWriter& out);
  Status Read(SectionReader& in, std::uint64_t rows);

  // Empty if the node's list is not here.
  PackedList Find(std::uint32_t node) const {
    if (groups_.empty()) return {};
    const Group& group = groups_[node / kGroupNodes];
    const unsigned slot = node % kGroupNodes;
    std::uint16_t before = 0;
    const std::uint8_t* mask = &kPrefixMasks[kGroupNodes - slot];
    for (unsigned i = 0; i < kGroupNodes; ++i) before += group.lengths[i] & mask[i];
    return {lists_.data() + group.offset_bytes + before, group.lengths[slot]};
  }

  void PrefetchDirectory(std::uint32_t node) const {
    if (!groups_.empty()) PrefetchBytes(&groups_[node / kGroupNodes], sizeof(Group));
  }

  std::uint64_t nodes() const { return nodes_; }
  std::uint64_t bytes() const;

 private:
  static constexpr unsigned kGroupNodes = 32;
  // Ones, then zeros: a window on it picks the lengths before a slot, in a loop that vectorises.
  static constexpr auto kPrefixMasks = [] {
    std::array<std::uint8_t, 2 * kGroupNodes> masks{};
    for (unsigned i = 0; i < kGroupNodes; ++i) masks[i] = 0xFF;
    return masks;
  }();

  // Sharing one offset costs 1.25 bytes a node, where an offset each would cost 5 or more.
  struct Group {
    std::uint64_t offset_bytes;
    std::array<std::uint8_t, kGroupNodes> lengths;
  };

  LargeArray<Group> groups_;
  LargeArray<std::uint8_t> lists_;
  std::uint64_t nodes_ = 0;
};

}  // namespace gorgeous
