#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "common/base/mutex.h"
#include "shard/index/build.h"

namespace gorgeous {

// A step of the build, and the range of the overall progress, from 0 to 1, that it covers.
struct BuildStep {
  const char* name;
  double from;
  double to;

  // Divides the step into `count` equal parts, and returns the one at `index`.
  BuildStep Part(std::size_t index, std::size_t count) const {
    const double length = (to - from) / static_cast<double>(count);
    return {name, from + length * static_cast<double>(index),
            from + length * static_cast<double>(index + 1)};
  }
};

// A copy of the rows' vectors in another order: see sorted_rows.h.
struct SortedRows {
  File vectors;
  std::span<const std::uint32_t> place_of_row;
};

// What every step of a build needs: the input rows, the limits on memory and threads, and a way to
// report progress. Thread-safe.
class BuildContext {
 public:
  // The ids in `rows` are distinct.
  BuildContext(const RowFile& rows, const BuildOptions& options, std::string directory);
  // A context like `other` that reads single rows from `sorted`, if that is there.
  BuildContext(const BuildContext& other, const std::optional<SortedRows>& sorted);

  const RowFile& file() const { return file_; }
  const Space& space() const { return file_.space(); }
  std::uint32_t rows() const { return file_.rows(); }
  const BuildOptions& options() const { return options_; }
  const BuildTuning& tuning() const { return options_.tuning; }
  const std::string& directory() const { return directory_; }
  unsigned threads() const { return threads_; }

  // Whether the build is to keep a graph, and has the memory for that.
  bool may_keep_graph() const { return may_keep_graph_; }

  // The smallest memory limit under which these rows can be built.
  static std::uint64_t MinimumMemory(const Space& space, std::uint64_t rows);
  // The memory that one step may use, beside the few bytes a row that last through the build.
  std::uint64_t working_bytes() const { return working_bytes_; }
  // How many rows to read at once: about 256 KiB as floats.
  std::size_t chunk_rows() const { return 1 + (1 << 16) / space().dimension; }

  // These two replace `out` with rows as floats, after Normalise.
  Status ReadRange(std::uint64_t first, std::uint64_t end, std::vector<float>& out) const;
  Status ReadRows(std::span<const std::uint32_t> rows, std::vector<float>& out) const;

  // Reads one row as floats, without Normalise.
  Status ReadRaw(std::uint32_t row, std::span<float> out) const { return ReadFloats(row, out); }
  // Reads one row's vector into `out` as `type`, and returns the row's id.
  Result<std::int64_t> ReadStored(std::uint32_t row, ElementType type,
                                  std::span<std::byte> out) const;
  Result<std::int64_t> ReadId(std::uint32_t row) const;

  // Returns `count` distinct random rows, or all rows if there are fewer, in random order.
  std::vector<std::uint32_t> PickRows(std::size_t count, std::uint32_t seed) const;

  // Reports that `done` of the step's `total` units are finished, and fails if the caller of the
  // build cancels it. It first yields the CPU to searches.
  Status Report(const BuildStep& step, std::uint64_t done, std::uint64_t total) const;

 private:
  std::uint32_t PlaceOf(std::uint32_t row) const {
    return sorted_ != nullptr ? sorted_->place_of_row[row] : row;
  }
  // Reads the vectors that lie from that of `row` on, as they are stored or as floats.
  Status ReadBytes(std::uint32_t row, std::span<std::byte> out) const;
  Status ReadFloats(std::uint32_t row, std::span<float> out) const;

  const RowFile& file_;
  const SortedRows* sorted_ = nullptr;
  const BuildOptions& options_;
  std::string directory_;
  std::uint64_t working_bytes_;
  unsigned threads_;
  bool may_keep_graph_ = false;
  mutable Mutex report_mutex_;
  mutable Clock::time_point next_report_ GUARDED_BY(report_mutex_);
  mutable const char* reported_step_ GUARDED_BY(report_mutex_) = nullptr;
};

}  // namespace gorgeous
