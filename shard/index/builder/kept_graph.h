#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "shard/index/builder/build_context.h"
#include "shard/index/builder/graph.h"

namespace gorgeous {

// The graph of one of the segments that a merge reads, as a start for the new one. Its live rows
// keep their links instead of being inserted again, which is most of the work of a build.
//
// The new probes are taken out of it, since they must be inserted last. Thread-safe.
class KeptGraph {
 public:
  // Returns the largest graph among the build's borrowed rows, unless the build is not to keep one,
  // or none is worth keeping for a new graph of this degree.
  static std::optional<KeptGraph> Choose(const BuildContext& context,
                                         const std::vector<bool>& is_probe, std::uint32_t degree);

  // Fills `links` with row numbers, or returns false if the row must be inserted: it is not in the
  // kept graph, or has lost half of its links.
  Result<bool> LinksOf(std::uint32_t row, KeptLinks& links) const;

 private:
  static constexpr std::uint32_t kGone = UINT32_MAX;
  static constexpr std::uint32_t kProbe = UINT32_MAX - 1;

  KeptGraph(const BorrowedRows& rows, const std::vector<bool>& is_probe);

  const BorrowedRows* rows_;
  LargeArray<std::uint32_t> row_of_vertex_;  // By the old segment's vertices.
};

}  // namespace gorgeous
