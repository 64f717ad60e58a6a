#include "shard/index/format/block.h"

#include <xxhash.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>  // The same hash, with the widest instructions that the CPU has.
#endif

#include <algorithm>
#include <cstring>

namespace gorgeous {

std::size_t VerticesThatFit(std::size_t block_bytes, std::size_t vector_bytes,
                            std::size_t list_bytes) {
  const std::size_t vertex_bytes = (vector_bytes > 0 ? sizeof(std::int64_t) + vector_bytes : 0) +
                                   (list_bytes > 0 ? kListEntryBytes + list_bytes : 0);
  return (block_bytes - sizeof(std::uint64_t) - kBitsSpareBytes) /
         std::max<std::size_t>(vertex_bytes, 1);
}

BlockView::BlockView(const SegmentHeader& header, const Region& region, std::uint64_t block,
                     const std::byte* bytes)
    : region_(region),
      bytes_(bytes),
      page_(region.PageOf(block)),
      salt_(header.salt),
      first_vertex_(block * region.vertices_per_block),
      vertices_(std::min<std::uint64_t>(region.vertices_per_block, header.rows - first_vertex_)) {}

std::uint64_t BlockView::Checksum() const {
  // Mixing in the salt and the page catches an intact block that lies in the wrong file or place.
  return XXH3_64bits(bytes_ + sizeof(std::uint64_t),
                     region_.block_bytes() - sizeof(std::uint64_t)) ^
         (salt_ + page_);
}

Status BlockView::Verify() const {
  if (LoadUnaligned<std::uint64_t>(bytes_) == Checksum()) return {};
  return Error(Code::kCorruption, "page {}: checksum mismatch", page_);
}

BlockBuilder::BlockBuilder(const SegmentHeader& header, const Region& region, std::uint64_t block,
                           std::byte* bytes)
    : view_(header, region, block, bytes),
      bytes_(bytes),
      used_bytes_(view_.VectorOffset(view_.vertices())) {
  std::memset(bytes, 0, region.block_bytes());
}

void BlockBuilder::SetId(std::uint32_t slot, std::int64_t id) {
  std::memcpy(bytes_ + view_.IdOffset(slot), &id, sizeof(id));
}

bool BlockBuilder::AddList(std::uint32_t vertex, PackedList list) {
  if (used_bytes_ + kListEntryBytes + list.size() > view_.lists_end()) return false;
  std::byte* entry = bytes_ + used_bytes_;
  std::memcpy(entry, &vertex, sizeof(vertex));
  entry[sizeof(vertex)] = static_cast<std::byte>(list.size());
  std::memcpy(entry + kListEntryBytes, list.data(), list.size());
  used_bytes_ += kListEntryBytes + list.size();
  return true;
}

void BlockBuilder::Seal() {
  const std::uint64_t checksum = view_.Checksum();
  std::memcpy(bytes_, &checksum, sizeof(checksum));
}

}  // namespace gorgeous
