#pragma once

#include <functional>
#include <memory>
#include <string>

#include "shard/index/format/block.h"
#include "shard/index/quantize/estimate_error.h"
#include "shard/index/quantize/quantizer.h"
#include "shard/index/resident/graph_cache.h"
#include "shard/index/resident/id_table.h"
#include "shard/index/resident/navigation_index.h"
#include "shard/index/resident/vector_cache.h"
#include "shard/index/search/effort.h"

namespace gorgeous {

// An open segment, as the index library sees it.
struct SegmentData {
  SegmentHeader header;
  File file;
  bool direct_io = false;
  ListCodec list_codec;

  // A segment that is scanned has none of the rest.
  std::unique_ptr<Quantizer> quantizer;
  EstimateError estimate_error;
  LargeArray<std::uint8_t> codes;  // [node][code_bytes], then kCodeSpareBytes.
  IdTable ids;
  GraphCache graph_cache;
  VectorCache vector_cache;
  NavigationIndex navigation;
  EffortTable efforts;

  bool has_graph() const { return header.degree > 0; }

  // Reads `count` vector blocks from `first` on, verifies them, and visits each. Blocks the thread.
  Status VisitBlocks(std::uint64_t first, std::uint64_t count, LargeArray<std::byte>& buffer,
                     const std::function<Status(const BlockView&)>& visit) const;

  // The vector blocks that make one read of a scan.
  std::uint64_t BlocksPerScanRead() const { return (1 << 20) / header.vectors.block_bytes(); }
};

// Without `try_direct_io`, reads go through the page cache. Without `with_index`, the segment
// is one that is scanned.
Result<std::unique_ptr<SegmentData>> LoadSegment(const std::string& path, bool try_direct_io,
                                                 bool with_index = true);

}  // namespace gorgeous
