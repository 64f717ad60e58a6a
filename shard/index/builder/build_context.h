#pragma once

#include <chrono>
#include <cstdint>
#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "shard/index/build.h"

namespace gorgeous {

// A step of the build, and the stretch of the progress bar that it fills.
struct BuildStep {
  const char* name;
  double from;
  double to;

  // The stretch of part `index` of `count`.
  BuildStep Part(std::size_t index, std::size_t count) const {
    const double length = (to - from) / static_cast<double>(count);
    return {name, from + length * static_cast<double>(index),
            from + length * static_cast<double>(index + 1)};
  }
};

// What every step of a build works from. Thread-safe.
class BuildContext {
 public:
  // The ids in `rows` are distinct.
  BuildContext(const RowFile& rows, const BuildOptions& options, std::string directory);

  const RowFile& file() const { return file_; }
  const Space& space() const { return file_.space(); }
  std::uint32_t rows() const { return file_.rows(); }
  const BuildTuning& tuning() const { return options_.tuning; }
  const std::string& directory() const { return directory_; }
  unsigned threads() const { return threads_; }

  // The least memory limit under which these rows can be built.
  static std::uint64_t MinimumMemory(const Space& space, std::uint64_t rows);
  // What one step may hold, beside the few bytes a row that last through the build.
  std::uint64_t working_bytes() const { return working_bytes_; }
  // The rows that make about 256 KiB of floats.
  std::size_t chunk_rows() const { return 1 + (1 << 16) / space().dimension; }

  // Both fill `out` with rows as floats, normalised as for comparing.
  Status ReadRange(std::uint64_t first, std::uint64_t end, std::vector<float>& out) const;
  Status ReadRows(std::span<const std::uint32_t> rows, std::vector<float>& out) const;

  // One row as floats, as it was written.
  Status ReadRaw(std::uint32_t row, std::span<float> out) const;
  // One row's id, and its vector in the type that the segment stores.
  Result<std::int64_t> ReadStored(std::uint32_t row, ElementType type,
                                  std::span<std::byte> out) const;
  Result<std::int64_t> ReadId(std::uint32_t row) const;

  // `count` distinct rows at random, at most all of them.
  std::vector<std::uint32_t> PickRows(std::size_t count, std::uint32_t seed) const;

  // Passes progress on, and fails if the build has been cancelled.
  Status Report(const BuildStep& step, std::uint64_t done, std::uint64_t total) const;

 private:
  const RowFile& file_;
  const BuildOptions& options_;
  std::string directory_;
  std::uint64_t working_bytes_;
  unsigned threads_;
  mutable std::mutex report_mutex_;
  mutable std::chrono::steady_clock::time_point next_report_;
  mutable const char* reported_step_ = nullptr;
};

}  // namespace gorgeous
