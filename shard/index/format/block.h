#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "shard/index/format/header.h"
#include "shard/index/format/list_codec.h"

namespace gorgeous {

// A block is a checksum, its nodes' ids, their vectors, then entries of a node number, a length
// byte and a packed list. A length of 0 ends the entries.

inline constexpr std::size_t kListEntryBytes = sizeof(std::uint32_t) + 1;

// How many nodes a block holds when each has a list of at most `list_bytes` (0 for none).
std::size_t NodesThatFit(std::size_t block_bytes, std::size_t vector_bytes, std::size_t list_bytes);

// The fields of a block that lies in someone else's buffer.
class BlockView {
 public:
  BlockView(const SegmentHeader& header, const Region& region, std::uint64_t block,
            const std::byte* bytes);

  // The other methods may be trusted once this has passed. The error names the page.
  Status Verify() const;

  std::uint32_t first_node() const { return first_node_; }
  std::uint32_t nodes() const { return nodes_; }
  std::int64_t id(std::uint32_t slot) const {
    return LoadUnaligned<std::int64_t>(bytes_ + IdOffset(slot));
  }
  // Aligned for its element type if the block is.
  const std::byte* vector(std::uint32_t slot) const { return bytes_ + VectorOffset(slot); }

  // Calls visit(node, PackedList) for the block's own lists, then for its copies of others.
  template <typename Visitor>
  void ForEachList(Visitor visit) const {
    const auto* bytes = reinterpret_cast<const std::uint8_t*>(bytes_);
    for (std::size_t at = VectorOffset(nodes_); at + kListEntryBytes <= lists_end();) {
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
    return IdOffset(nodes_) + std::size_t{slot} * region_.vector_bytes;
  }
  std::size_t lists_end() const { return region_.block_bytes() - kBitsSpareBytes; }
  std::uint64_t Checksum() const;

  const Region& region_;
  const std::byte* bytes_;
  std::uint64_t page_;
  std::uint64_t salt_;
  std::uint32_t first_node_;
  std::uint32_t nodes_;
};

// Fills one block in someone else's buffer.
class BlockBuilder {
 public:
  BlockBuilder(const SegmentHeader& header, const Region& region, std::uint64_t block,
               std::byte* bytes);

  std::uint32_t first_node() const { return view_.first_node(); }
  std::uint32_t nodes() const { return view_.nodes(); }

  void SetId(std::uint32_t slot, std::int64_t id);
  std::span<std::byte> vector(std::uint32_t slot) const {
    return {bytes_ + view_.VectorOffset(slot), view_.region_.vector_bytes};
  }
  // Returns false if there is no room.
  bool AddList(std::uint32_t node, PackedList list);
  // Writes the checksum.
  void Seal();

 private:
  BlockView view_;
  std::byte* bytes_;
  std::size_t used_bytes_;
};

}  // namespace gorgeous
