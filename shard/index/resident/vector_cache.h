#pragma once

#include <bit>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "shard/index/format/bits.h"
#include "shard/index/format/section.h"
#include "shard/index/resident/large_array.h"

namespace gorgeous {

// The exact vectors that stay in memory, with their ids, so that re-ranking them needs no read. The
// build chooses them, and they never change.
class VectorCache {
 public:
  struct Entry {
    std::int64_t id = 0;
    const std::byte* vector = nullptr;  // Null if the vertex is not here.
  };

  // What the cache costs before it holds any vector, and what each adds.
  static std::uint64_t DirectoryBytes(std::uint64_t rows);
  static std::size_t EntryBytes(std::size_t vector_bytes) {
    return sizeof(std::int64_t) + vector_bytes;
  }

  // Fills in a vertex's vector and returns its id.
  using Source = std::function<Result<std::int64_t>(std::uint32_t, std::span<std::byte>)>;

  static Status Write(const std::vector<bool>& chosen, std::size_t vector_bytes,
                      const Source& source, SectionWriter& out);
  Status Read(SectionReader& in, std::uint64_t rows, std::size_t vector_bytes);

  Entry Find(std::uint32_t vertex) const {
    if (groups_.empty()) return {};
    const Group& group = groups_[vertex / kGroupVertices];
    const std::uint32_t bit = 1U << vertex % kGroupVertices;
    if ((group.members & bit) == 0) return {};
    const std::size_t slot = group.first_slot + std::popcount(group.members & (bit - 1));
    const std::byte* entry = &entries_[slot * entry_bytes_];
    return {LoadUnaligned<std::int64_t>(entry), entry + sizeof(std::int64_t)};
  }

  std::uint64_t vertices() const { return entries_.size() / entry_bytes_; }
  std::uint64_t bytes() const { return groups_.size() * sizeof(Group) + entries_.size(); }

 private:
  static constexpr unsigned kGroupVertices = 32;

  // The directory entry of consecutive vertices. `members` has a bit for each one that is cached.
  struct Group {
    std::uint32_t first_slot;
    std::uint32_t members;
  };

  LargeArray<Group> groups_;
  LargeArray<std::byte> entries_;
  std::size_t entry_bytes_ = 1;
};

}  // namespace gorgeous
