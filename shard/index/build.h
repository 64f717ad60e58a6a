#pragma once

// How to build a segment, the index file that Segment opens. docs/index.md lists the steps.

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "common/base/background.h"
#include "common/vector/memory_budget.h"
#include "shard/index/row_file.h"
#include "shard/index/tuning.h"

namespace gorgeous {

inline constexpr std::uint64_t kMaxSegmentRows = std::uint64_t{1} << 30;

// Where the graph of a new segment comes from.
enum class GraphSource : std::uint8_t {
  kNew,  // Every row is inserted.
  // The largest graph among the segments that the rows are borrowed from (see RowFile) is kept and
  // repaired, if that pays, and only the other rows are inserted.
  kKept,
  kNone,  // The rows are only encoded, and searches scan their codes.
};

struct BuildOptions {
  MemoryBudget budget;  // For the finished segment, while it is open.
  // The most memory that the build itself holds at once, or 0 for no limit. A limit that is too
  // small is refused with an error that states the minimum.
  std::uint64_t memory_limit_bytes = 0;
  unsigned threads = 0;  // 0 is every core.
  // Called with the current step and the share of the whole build that is done, from one thread at
  // a time, several times a second. Returning false cancels the build.
  std::function<bool(std::string_view step, double done)> progress;
  BuildTuning tuning;
  GraphSource graph = GraphSource::kNew;
  // If set, the build takes this segment's quantizer instead of learning one, unless that does not
  // fit the budget or suits the rows much worse than it suited its own.
  std::shared_ptr<const Segment> quantizer_from;
  // Queries like those that users will ask, as [n][dimension], valid by CheckVectors. A segment
  // with a graph is tuned to them and keeps them: see builder/sample_queries.h.
  std::vector<float> sample_queries;
  // This much of the budget is left to the caller, but at most a tenth of it.
  std::uint32_t reserved_bytes_per_row = 0;
  Urgency urgency = Urgency::kLow;
};

// Tells the caller of a build that its `step` has come to `done`, and fails if that cancels it.
Status ReportProgress(const BuildOptions& options, std::string_view step, double done);

// Writes a segment of `rows` to the new file `path` and syncs the file and its directory. Of rows
// that share an id, the last wins. Works at background priority while the caller waits, with
// scratch files in the directory of `path`. A failure leaves no file.
Status BuildSegment(const RowFile& rows, const BuildOptions& options, const std::string& path);

}  // namespace gorgeous
