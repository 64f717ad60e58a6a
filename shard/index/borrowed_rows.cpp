#include "shard/index/borrowed_rows.h"

#include <optional>

#include "shard/index/segment_data.h"

namespace gorgeous {
namespace {

constexpr std::size_t kMaxBorrowedReadBytes = 128 << 10;

// The bytes stay valid until this thread's next call.
Result<const std::byte*> ReadBlocks(const File& file, const Region& region, std::uint64_t first,
                                    std::uint64_t count) {
  thread_local std::vector<std::byte> buffer;
  const std::size_t size_bytes = count * region.block_bytes();
  if (buffer.size() < size_bytes) buffer.resize(size_bytes);
  RETURN_IF_ERROR(
      file.Read(region.PageOf(first) * kPageBytes, std::span(buffer).first(size_bytes)));
  return static_cast<const std::byte*>(buffer.data());
}

}  // namespace

Result<std::unique_ptr<BorrowedRows>> BorrowedRows::Open(std::shared_ptr<const Segment> segment,
                                                         std::uint64_t first_row) {
  ASSIGN_OR_RETURN(File file, segment->ReopenFile());
  return std::make_unique<BorrowedRows>(std::move(segment), std::move(file), first_row);
}

Status BorrowedRows::ReadVectors(std::uint64_t row, std::size_t count, std::byte* out) const {
  const SegmentData& data = segment_->data();
  const Region& region = data.header.vectors;
  const std::size_t vector_bytes = data.header.space().vector_bytes();
  for (auto rest = vertices().subspan(row - first_row_, count); !rest.empty();) {
    const std::uint32_t first = region.BlockOf(rest.front());
    std::size_t taken = 1;
    while (taken < rest.size() &&
           (region.BlockOf(rest[taken]) - first) * region.block_bytes() < kMaxBorrowedReadBytes) {
      ++taken;
    }
    ASSIGN_OR_RETURN(const std::byte* bytes,
                     ReadBlocks(file_, region, first, region.BlockOf(rest[taken - 1]) - first + 1));
    std::optional<std::uint32_t> verified;
    for (const std::uint32_t vertex : rest.first(taken)) {
      const std::uint32_t number = region.BlockOf(vertex);
      const BlockView block(data.header, region, number,
                            bytes + (number - first) * region.block_bytes());
      if (std::exchange(verified, number) != number)
        RETURN_IF_ERROR(block.Verify().In(data.file.path()));
      RETURN_IF_ERROR(data.Restore(block.vector(vertex - block.first_vertex()), out));
      out += vector_bytes;
    }
    rest = rest.subspan(taken);
  }
  return {};
}

Status BorrowedRows::ReadList(std::uint32_t vertex, std::vector<std::uint32_t>& list) const {
  const SegmentData& data = segment_->data();
  PackedList packed = data.graph_cache.Find(vertex);
  if (packed.empty()) {
    const Region& region = data.header.lists;
    ASSIGN_OR_RETURN(const std::byte* bytes, ReadBlocks(file_, region, region.BlockOf(vertex), 1));
    const BlockView block(data.header, region, region.BlockOf(vertex), bytes);
    RETURN_IF_ERROR(block.Verify().In(data.file.path()));
    block.ForEachList([&](std::uint32_t owner, PackedList stored) {
      if (owner == vertex) packed = stored;
    });
  }
  list.resize(kMaxDegree);
  const int length = data.list_codec.Decode(packed, list.data());
  if (length < 0) {
    return Error(Code::kCorruption, "{}: vertex {}: invalid adjacency list", data.file.path(),
                 vertex);
  }
  list.resize(length);
  return {};
}

}  // namespace gorgeous
