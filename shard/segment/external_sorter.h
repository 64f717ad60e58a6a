#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "shard/segment/sorted_table.h"

namespace gorgeous::segment {

// Sorts records by key that need not fit in memory. It sorts a few megabytes at a time, spills each
// such batch to a scratch file, and merges them at the end. Records with equal keys keep their
// order. For one thread at a time.
class ExternalSorter {
 public:
  static constexpr std::size_t kBatchBytes = 2 << 20;
  using Visitor = std::function<Status(std::string_view key, std::string_view value)>;

  explicit ExternalSorter(std::string scratch_folder) : folder_(std::move(scratch_folder)) {}

  // The key and the value are each within kMaxRecordPartBytes.
  Status Add(std::string_view key, std::string_view value);
  // Spills what it holds in memory, for a caller that may not go on for a while.
  Status Park();
  // Visits every record in order. An error of the visitor ends the work.
  Status Finish(const Visitor& visit) &&;

 private:
  struct Entry {
    std::uint32_t offset;  // Of its key in `batch_`. Its value follows that.
    std::uint32_t key_bytes;
    std::uint32_t value_bytes;
  };

  Status VisitBatch(const Visitor& visit);
  Status Spill();
  // Adds a batch to the scratch file. `produce` passes its records, in order, to the visitor.
  Status WriteBatch(const std::function<Status(const Visitor&)>& produce);
  static Status Merge(const PagedFile& file, std::span<const TableLayout::Level> batches,
                      const Visitor& visit);

  std::string folder_;
  std::string batch_;
  std::vector<Entry> entries_;
  std::optional<PagedFileWriter> scratch_;
  std::vector<TableLayout::Level> spilled_;
};

}  // namespace gorgeous::segment
