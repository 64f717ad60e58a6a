#pragma once

#include <cstdint>
#include <optional>

namespace gorgeous {

// Settings for experiments and tests, such as the comparisons in the Gorgeous paper. The defaults
// leave every choice to the planner, and are what the servers use.

// How vertices are arranged in a segment's blocks. To number them by locality is to give nearby
// vectors nearby numbers, so that they share blocks.
enum class Layout : std::uint8_t {
  // The paper's: vertices are numbered by locality, and a block's free space holds copies of their
  // neighbours' adjacency lists.
  kReplicated = 1,
  // Starling's: numbered by locality, and a search uses all of a block, but no list is copied.
  kLocality = 2,
  // DiskANN's: rows stay in the order given, and a read serves only the vertex it was made for.
  kFlat = 3,
  // Lists and vectors in separate blocks, both numbered by locality.
  kSeparated = 4,
};

// What fills the memory budget once the codes are in it.
enum class CachePolicy : std::uint8_t {
  // Adjacency lists, then vectors once every list is in.
  kGraphFirst,
  // DiskANN's: a vertex's list and vector together.
  kWholeVertices,
  kNone,
};

// A weighted quantizer is a rotated one that favours some queries. Only the planner chooses it.
enum class QuantizerKind : std::uint8_t { kProduct = 1, kRotated = 2, kWeighted = 3 };

struct BuildTuning {
  Layout layout = Layout::kReplicated;
  CachePolicy cache = CachePolicy::kGraphFirst;
  std::optional<QuantizerKind> quantizer;
  std::optional<bool> navigation_index;
  // Whether memory holds clusters that searches scan, in place of the navigation index and caches.
  std::optional<bool> clusters;
  // For these, 0 leaves the choice to the planner.
  std::uint32_t code_bytes = 0;
  std::uint32_t degree = 0;       // At most 56.
  std::uint32_t block_pages = 0;  // At most 32; raised until a vertex fits.
  std::uint32_t max_vertices_per_block = 0;
  // Store vectors in a narrower type if that changes no value, as with bytes given as float32.
  bool narrow_vectors = true;

  // One row in this many is a probe, within limits. Fewer probes make a small build much cheaper,
  // and its searches a little costlier, since the calibration is less sure of their recall.
  std::uint32_t rows_per_probe = 8;

  // A segment of up to this many rows has no graph, and every search scans it.
  std::uint32_t max_scanned_rows = 512;
};

struct SearchTuning {
  // The most reads that one walk may have under way.
  std::uint32_t beam_width = 4;
  // Whether a walk requests another block as soon as one arrives, or waits for the whole round.
  bool prefetch = true;
  // Above 0, selects the paper's search: every candidate in the queue is expanded, and this share
  // of the queue is re-ranked, so 1 is like a search with a single stage. At 0, the re-rank margin
  // (see Effort) decides what is read.
  float rerank_ratio = 0;
  // Whether a search of a segment with clusters follows the lists in the blocks that it reads.
  bool follows_lists = true;
};

}  // namespace gorgeous
