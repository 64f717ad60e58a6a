#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "common/vector/space.h"
#include "shard/index/format/section.h"
#include "shard/index/tuning.h"

namespace gorgeous {

// The header of a segment file, which says where everything else is. docs/disk-format.md describes
// the whole file.

inline constexpr std::size_t kPageBytes = 4096;
inline constexpr std::uint32_t kMaxBlockPages = 32;
// Version 2 adds codes without a graph, and more to the calibration section. A file without codes
// still has version 1.
inline constexpr std::uint32_t kFirstSegmentVersion = 1;
inline constexpr std::uint32_t kSegmentVersion = 2;
inline constexpr std::array<char, 8> kSegmentMagic = {'G', 'O', 'R', 'G', 'S', 'E', 'G', '\n'};

// A run of equally sized blocks that together hold every vertex, in order.
struct Region {
  std::uint64_t first_page = 0;
  std::uint32_t block_pages = 0;
  std::uint32_t vertices_per_block = 0;
  std::uint32_t vector_bytes = 0;  // 0 where blocks hold only lists.
  std::uint32_t has_lists = 0;

  std::size_t block_bytes() const { return block_pages * kPageBytes; }
  std::uint32_t BlockOf(std::uint32_t vertex) const { return vertex / vertices_per_block; }
  std::uint64_t Blocks(std::uint64_t rows) const {
    return (rows + vertices_per_block - 1) / vertices_per_block;
  }
  std::uint64_t PageOf(std::uint64_t block) const { return first_page + block * block_pages; }
  bool operator==(const Region&) const = default;
};

// Stored as it is at the start of page 0.
struct SegmentHeader {
  std::array<char, 8> magic = kSegmentMagic;
  std::uint32_t version = kFirstSegmentVersion;
  std::uint32_t dimension = 0;
  ElementType element_type{};
  ElementType stored_type{};  // Holds every value of the segment exactly.
  Metric metric{};
  Layout layout{};
  std::uint32_t degree = 0;  // Of the graph, or 0 if there is none.
  std::uint64_t rows = 0;
  std::uint64_t budget_bytes = 0;
  // Random. Seeds the block checksums, so that a block of another file never passes.
  std::uint64_t salt = 0;
  Region vectors;
  Region lists;  // The same as `vectors` unless the layout is separated.
  Section resident;
  Section calibration;
  std::uint64_t checksum = 0;  // Of the bytes before it.

  Space space() const { return {dimension, element_type, metric}; }
  Space stored_space() const { return {dimension, stored_type, metric}; }
  bool has_codes() const { return degree > 0 || version == kSegmentVersion; }
  // Whether a search uses every vertex of a block, or only the one that it read the block for.
  bool uses_whole_blocks() const { return layout != Layout::kFlat; }
};

static_assert(sizeof(SegmentHeader) == 152);
static_assert(std::has_unique_object_representations_v<SegmentHeader>);

Status WriteHeader(const File& file, SegmentHeader header);

// Checks magic, version and checksum, and that everything the header points at is in the file.
Result<SegmentHeader> ReadHeader(const File& file);

}  // namespace gorgeous
