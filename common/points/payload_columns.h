#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string_view>

#include "common/points/filter.h"
#include "common/vector/row_set.h"

namespace gorgeous {

// Answers filters over payloads that never change, from memory. The first filter on a field makes
// a column of it, in one pass over the payloads. Thread-safe.
class PayloadColumns {
 public:
  // Visits the rows that have a payload, each once, in any order. Calls may overlap.
  using Scan = std::function<Status(
      const std::function<void(std::uint32_t row, std::string_view payload)>&)>;

  // What is kept between calls stays within `limit_bytes`, and the least recently used goes first.
  // Results that a kept column can give again go before any column.
  PayloadColumns(std::uint32_t rows, std::uint64_t limit_bytes, Scan scan);
  ~PayloadColumns();

  // The rows whose payload Filter::Matches. Blocks while it scans.
  Result<RowSet> Match(const Filter& filter);

  // Never blocks.
  std::uint64_t used_bytes() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace gorgeous
