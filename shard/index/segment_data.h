#pragma once

#include <functional>
#include <memory>
#include <string>

#include "shard/index/format/block.h"
#include "shard/index/quantize/estimate_error.h"
#include "shard/index/quantize/quantizer.h"
#include "shard/index/quantize/sign_codes.h"
#include "shard/index/resident/cluster_index.h"
#include "shard/index/resident/graph_cache.h"
#include "shard/index/resident/id_table.h"
#include "shard/index/resident/navigation_index.h"
#include "shard/index/resident/vector_cache.h"
#include "shard/index/search/effort.h"
#include "shard/index/search/familiarity.h"

namespace gorgeous {

// The contents of an open segment, which Segment hides from code outside the index library.
struct SegmentData {
  SegmentHeader header;
  File file;
  bool direct_io = false;
  ListCodec list_codec;

  // These four are empty unless has_codes().
  std::shared_ptr<const Quantizer> quantizer;  // Segments with equal quantizers share one.
  EstimateError estimate_error;
  LargeArray<std::uint8_t> codes;  // [vertex][code_bytes], then kCodeSpareBytes.
  IdTable ids;

  SignCodes sign_codes;  // Only without a graph, and only if the budget has room for them.

  // These are empty unless has_graph().
  GraphCache graph_cache;
  VectorCache vector_cache;
  NavigationIndex navigation;
  ClusterIndex clusters;  // A segment that has these uses none of the three above.
  EffortTable efforts;
  Familiarity familiarity;
  // How many times as many clusters a search must scan for the same recall if it follows no lists.
  float unaided_factor = 1;
  // Where the array of its sample queries lies in the calibration section, or 0 if it has none.
  std::uint64_t sample_queries_at_bytes = 0;

  bool has_codes() const { return quantizer != nullptr; }
  bool has_graph() const { return header.degree > 0; }
  bool has_clusters() const { return !clusters.empty(); }
  bool has_residual_codes() const {
    return has_clusters() && ClusterIndex::TakesResiduals(*quantizer);
  }

  // The error to expect where another segment encodes such rows with this one's quantizer.
  const EstimateError& plain_error() const {
    return has_clusters() ? clusters.plain_error() : estimate_error;
  }

  // What a scan of all its rows costs, where scoring one whole code costs 1.
  std::uint64_t scan_cost() const {
    return header.rows / (sign_codes.empty() ? 1 : kSignCodesPerCode);
  }

  // The share of the adjacency lists that are not in the graph cache. Needs has_graph().
  double uncached_share() const {
    return 1 - static_cast<double>(graph_cache.vertices()) / static_cast<double>(header.rows);
  }

  // Reads `count` vector blocks from `first` on, verifies them, and visits each. Blocks the thread.
  Status VisitBlocks(std::uint64_t first, std::uint64_t count, LargeArray<std::byte>& buffer,
                     const std::function<Status(const BlockView&)>& visit) const;

  // Converts a vector of a block back to the element type that it was written in.
  Status Restore(const std::byte* stored, std::byte* out) const;

  // How many vector blocks a scan reads at once: about a megabyte.
  std::uint64_t BlocksPerScanRead() const { return (1 << 20) / header.vectors.block_bytes(); }
};

// Opens and verifies a segment file. Without `try_direct_io`, reads go through the page cache.
// Without `with_index`, only the header is loaded, and the segment appears to have no codes.
Result<std::unique_ptr<SegmentData>> LoadSegment(const std::string& path, bool try_direct_io,
                                                 bool with_index = true);

}  // namespace gorgeous
