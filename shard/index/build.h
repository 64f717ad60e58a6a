#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include "common/vector/memory_budget.h"
#include "shard/index/row_file.h"
#include "shard/index/tuning.h"

namespace gorgeous {

inline constexpr std::uint64_t kMaxSegmentRows = std::uint64_t{1} << 30;

struct BuildOptions {
  MemoryBudget budget;
  // The most memory that the build holds at once, or 0 for no limit. Too little is refused with
  // the minimum.
  std::uint64_t memory_limit_bytes = 0;
  unsigned threads = 0;  // 0 is every core.
  // Told the step under way and the share of the whole build that is done, from one thread at a
  // time, several times a second. Returning false cancels the build.
  std::function<bool(std::string_view step, double done)> progress;
  BuildTuning tuning;
};

// Writes a segment of `rows` to the new file `path` and syncs the file and its directory. Of rows
// that share an id, the last wins. Works at background priority while the caller waits, with
// scratch files in the directory of `path`. A failure leaves no file.
Status BuildSegment(const RowFile& rows, const BuildOptions& options, const std::string& path);

}  // namespace gorgeous
