#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string_view>

#include "common/points/filter.h"
#include "common/vector/row_set.h"

namespace gorgeous {

// Finds the rows of a segment that pass a filter, without reading the payloads each time. The first
// filter on a field scans the payloads once and makes a column of that field's values in memory.
// The payloads must never change. Thread-safe.
class PayloadColumns {
 public:
  // Visits the rows that have a payload, each once, in any order. Calls may overlap.
  using Scan = std::function<Status(
      const std::function<void(std::uint32_t row, std::string_view payload)>&)>;

  // Columns and recent results are cached within `limit_bytes`, and the least recently used are
  // evicted. Results that a cached column can give again are evicted before any column.
  PayloadColumns(std::uint32_t rows, std::uint64_t limit_bytes, Scan scan);
  ~PayloadColumns();

  // Returns the rows whose payload passes `filter`. Blocks if it has to scan the payloads.
  Result<RowSet> Match(const Filter& filter);

  // Never blocks.
  std::uint64_t used_bytes() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace gorgeous
