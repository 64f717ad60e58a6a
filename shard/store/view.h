#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "shard/store/buffer.h"
#include "shard/store/stored_segment.h"

namespace gorgeous::store {

// A segment, less its rows that were deleted or replaced.
struct Part {
  std::shared_ptr<const StoredSegment> segment;
  std::shared_ptr<const RowSet> live;

  std::int64_t id() const { return segment->entry().id; }
  // The live rows that pass `filter`, if any. Waits for the disk only with a filter.
  Result<std::shared_ptr<const RowSet>> Admitted(const Filter* filter) const;
  // Empty unless the key is live here.
  Result<std::optional<RowTable::Row>> FindLive(std::string_view key) const;
};

// A replica's points at one moment. Each key is in the buffer, or live in one part, or nowhere.
// Immutable once published: whoever holds one can read it through any write or swap. A null
// filter passes every point. All but points() may wait for the disk.
struct View {
  Schema schema;
  MemoryBudget budget;
  std::vector<Part> parts;  // Largest first; none if `problem`.
  std::shared_ptr<const Buffer> buffer = std::make_shared<Buffer>();
  Status problem;  // Why it is out of service.

  std::uint64_t points() const;
  Result<std::uint64_t> Count(const Filter* filter) const;
  Result<std::optional<Point>> Get(std::string_view key, bool with_vector) const;
  // The lowest `limit` keys above `after`, rising.
  Result<std::vector<std::string>> ListKeys(const Filter* filter,
                                            const std::optional<std::string>& after,
                                            std::size_t limit) const;
  Result<std::optional<std::string>> HighestKey() const;
};

}  // namespace gorgeous::store
