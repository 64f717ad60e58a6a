#pragma once

#include <cstdint>
#include <optional>

namespace gorgeous {

// Settings for experiments and tests, such as the comparisons in the Gorgeous paper. The defaults
// leave every choice to the planner, and are what the servers use.

enum class Layout : std::uint8_t {
  // Nodes are numbered by locality, and a block's spare room holds its neighbours' lists.
  kReplicated = 1,
  // Starling's: numbered by locality, and every node of a block is used, but nothing is copied.
  kLocality = 2,
  // DiskANN's: rows stay in the order given, and a read serves only the node it was made for.
  kFlat = 3,
  // Lists and vectors in separate blocks, both numbered by locality.
  kSeparated = 4,
};

enum class CachePolicy : std::uint8_t {
  // Adjacency lists, then vectors once every list is in.
  kGraphFirst,
  // DiskANN's: a node's list and vector together.
  kWholeNodes,
  kNone,
};

enum class QuantizerKind : std::uint8_t { kProduct = 1, kRotated = 2 };

struct BuildTuning {
  Layout layout = Layout::kReplicated;
  CachePolicy cache = CachePolicy::kGraphFirst;
  std::optional<QuantizerKind> quantizer;
  std::optional<bool> navigation_index;
  // For these, 0 leaves the choice to the planner.
  std::uint32_t code_bytes = 0;
  std::uint32_t degree = 0;       // At most 56.
  std::uint32_t block_pages = 0;  // At most 32; raised until a node fits.
  std::uint32_t max_nodes_per_block = 0;
  // Store vectors in a narrower type if that changes no value, as with bytes given as float32.
  bool narrow_vectors = true;

  // Up to this many rows are scanned, with no graph and no quantizer.
  std::uint32_t max_scanned_rows = 512;
};

struct SearchTuning {
  // Reads that one walk may have under way.
  std::uint32_t beam_width = 4;
  // Without it, a walk waits for a whole round of reads before it uses any.
  bool prefetch = true;
  // Above 0, the paper's search: every candidate in the queue is expanded, and this share of the
  // queue is re-ranked. 1 is search without two stages. At 0, only what is in doubt is read.
  float rerank_ratio = 0;
};

}  // namespace gorgeous
