#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "shard/index/format/header.h"
#include "shard/index/format/list_codec.h"

namespace gorgeous {

// A block is the unit that a search reads from disk: one or more pages that hold consecutive
// vertices. It is a checksum, the vertices' ids, their vectors, then list entries. An entry is a
// vertex number, a length byte and a packed adjacency list, and a length of 0 ends the entries.

inline constexpr std::size_t kListEntryBytes = sizeof(std::uint32_t) + 1;

// How many vertices a block holds when each has a list of at most `list_bytes` (0 for none).
std::size_t VerticesThatFit(std::size_t block_bytes, std::size_t vector_bytes,
                            std::size_t list_bytes);

// Reads the fields of a block. The caller's buffer and `region` must outlive the view. A slot is a
// vertex's position within the block.
class BlockView {
 public:
  BlockView(const SegmentHeader& header, const Region& region, std::uint64_t block,
            const std::byte* bytes);

  // Checks the checksum, which must pass before the contents are used. The error names the page.
  Status Verify() const;

  std::uint32_t first_vertex() const { return first_vertex_; }
  std::uint32_t vertices() const { return vertices_; }
  std::int64_t id(std::uint32_t slot) const {
    return LoadUnaligned<std::int64_t>(bytes_ + IdOffset(slot));
  }
  // Aligned for its element type if the block is.
  const std::byte* vector(std::uint32_t slot) const { return bytes_ + VectorOffset(slot); }

  // Calls visit(vertex, PackedList) for the block's own lists, then for its copies of others.
  template <typename Visitor>
  void ForEachList(Visitor visit) const {
    const auto* bytes = reinterpret_cast<const std::uint8_t*>(bytes_);
    for (std::size_t at = VectorOffset(vertices_); at + kListEntryBytes <= lists_end();) {
      const std::size_t length = bytes[at + sizeof(std::uint32_t)];
      if (length == 0 || at + kListEntryBytes + length > lists_end()) return;
      visit(LoadUnaligned<std::uint32_t>(bytes + at),
            PackedList(bytes + at + kListEntryBytes, length));
      at += kListEntryBytes + length;
    }
  }

 private:
  friend class BlockBuilder;

  std::size_t IdOffset(std::uint32_t slot) const {
    return sizeof(std::uint64_t) + (region_.vector_bytes > 0 ? slot * sizeof(std::int64_t) : 0);
  }
  std::size_t VectorOffset(std::uint32_t slot) const {
    return IdOffset(vertices_) + std::size_t{slot} * region_.vector_bytes;
  }
  std::size_t lists_end() const { return region_.block_bytes() - kBitsSpareBytes; }
  std::uint64_t Checksum() const;

  const Region& region_;
  const std::byte* bytes_;
  std::uint64_t page_;
  std::uint64_t salt_;
  std::uint32_t first_vertex_;
  std::uint32_t vertices_;
};

// Writes one block into the caller's buffer, which it first clears.
class BlockBuilder {
 public:
  BlockBuilder(const SegmentHeader& header, const Region& region, std::uint64_t block,
               std::byte* bytes);

  std::uint32_t first_vertex() const { return view_.first_vertex(); }
  std::uint32_t vertices() const { return view_.vertices(); }

  void SetId(std::uint32_t slot, std::int64_t id);
  std::span<std::byte> vector(std::uint32_t slot) const {
    return {bytes_ + view_.VectorOffset(slot), view_.region_.vector_bytes};
  }
  // Appends a list entry, or returns false if it does not fit.
  bool AddList(std::uint32_t vertex, PackedList list);
  // Writes the checksum, after which the block must not change.
  void Seal();

 private:
  BlockView view_;
  std::byte* bytes_;
  std::size_t used_bytes_;
};

}  // namespace gorgeous
