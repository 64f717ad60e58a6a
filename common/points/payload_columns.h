#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "common/points/filter.h"
#include "common/vector/row_set.h"

namespace gorgeous {

// Finds the rows of a segment that pass a filter, without reading the payloads each time. The first
// filter on a field scans the payloads once and makes a column of that field's values in memory.
// The payloads must never change. Thread-safe.
class PayloadColumns {
 public:
  // Returns false to stop the scan without having used this row.
  using Visitor = std::function<bool(std::uint32_t row, std::string_view payload)>;
  // Visits each row once, always in the same order, and may skip those without a payload. It starts
  // at `cursor`, which is empty for the first row. If the visitor stops it, it sets `cursor` to the
  // row at which that happened. Calls may overlap.
  using Scan = std::function<Status(std::string& cursor, const Visitor&)>;

  // Columns and recent results are cached within `limit_bytes`, and the least recently used are
  // evicted. Results that a cached column can give again are evicted before any column.
  PayloadColumns(std::uint32_t rows, std::uint64_t limit_bytes, Scan scan);
  ~PayloadColumns();

  // Returns the rows whose payload passes `filter`. Blocks if it has to scan the payloads.
  //
  // It stops at `deadline`, except that it finishes the columns of a complete scan. What it has
  // scanned is kept outside the cache, and the next caller goes on from there. No other caller
  // fails because of this one's deadline.
  Result<RowSet> Match(const Filter& filter, const Deadline& deadline = {});

  // Frees what stopped calls have kept, if no caller has gone on with it for a minute before `now`.
  void ExpirePausedScans(Clock::time_point now);

  // The bytes in the cache. Never blocks.
  std::uint64_t used_bytes() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace gorgeous
