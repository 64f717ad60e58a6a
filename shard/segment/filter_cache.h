#pragma once

#include <cstdint>
#include <list>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>

#include "common/vector/row_set.h"

namespace gorgeous::segment {

// Keeps the results of a segment's latest filters, within a limit in bytes, and evicts the least
// recently used. For one thread at a time.
class FilterCache {
 public:
  explicit FilterCache(std::uint64_t limit_bytes) : limit_bytes_(limit_bytes) {}

  // `identity` is that of a Filter::Expression.
  std::optional<RowSet> Find(std::string_view identity);
  // Does nothing if it has the filter already, or could never hold it.
  void Insert(std::string_view identity, const RowSet& rows);

  std::uint64_t used_bytes() const { return used_bytes_; }

 private:
  struct Entry {
    std::string identity;
    RowSet rows;
    std::uint64_t bytes;
  };

  const std::uint64_t limit_bytes_;
  std::list<Entry> entries_;  // The least recently used is first.
  std::unordered_map<std::string_view, std::list<Entry>::iterator> by_identity_;
  std::uint64_t used_bytes_ = 0;
};

}  // namespace gorgeous::segment
