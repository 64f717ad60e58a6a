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

// The adjacency lists that stay in memory, so that a walk can expand their vertices without a read.
// The build chooses them, and they never change. A directory locates each vertex's packed list.
class GraphCache {
 public:
  // What the cache costs before it holds any list.
  static std::uint64_t DirectoryBytes(std::uint64_t rows);

  // Writes a cache of the vertices whose entry in `lengths`, the packed list's size, is not 0.
  static Status Write(
      std::span<const std::uint8_t> lengths,
      const std::function<Result<std::vector<std::uint8_t>>(std::uint32_t)>& list_of,
      SectionWriter& out);
  Status Read(SectionReader& in, std::uint64_t rows);

  // Returns the vertex's list, or an empty span if it is not cached.
  PackedList Find(std::uint32_t vertex) const {
    if (groups_.empty()) return {};
    const Group& group = groups_[vertex / kGroupVertices];
    const unsigned slot = vertex % kGroupVertices;
    std::uint16_t before = 0;
    const std::uint8_t* mask = &kPrefixMasks[kGroupVertices - slot];
    for (unsigned i = 0; i < kGroupVertices; ++i) before += group.lengths[i] & mask[i];
    return {lists_.data() + group.offset_bytes + before, group.lengths[slot]};
  }

  void PrefetchDirectory(std::uint32_t vertex) const {
    if (!groups_.empty()) PrefetchBytes(&groups_[vertex / kGroupVertices], sizeof(Group));
  }

  std::uint64_t vertices() const { return vertices_; }
  std::uint64_t bytes() const;

 private:
  static constexpr unsigned kGroupVertices = 32;
  // Ones, then zeros. A window on this masks the lengths before a slot, so that the loop that sums
  // them vectorises.
  static constexpr auto kPrefixMasks = [] {
    std::array<std::uint8_t, 2 * kGroupVertices> masks{};
    for (unsigned i = 0; i < kGroupVertices; ++i) masks[i] = 0xFF;
    return masks;
  }();

  // The directory entry of consecutive vertices. Sharing one offset costs 1.25 bytes a vertex,
  // where an offset for each would cost 5 or more.
  struct Group {
    std::uint64_t offset_bytes;
    std::array<std::uint8_t, kGroupVertices> lengths;
  };

  LargeArray<Group> groups_;
  LargeArray<std::uint8_t> lists_;
  std::uint64_t vertices_ = 0;
};

}  // namespace gorgeous
