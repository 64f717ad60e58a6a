#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "shard/store/memtable.h"
#include "shard/store/search_load.h"
#include "shard/store/stored_segment.h"

namespace gorgeous::store {

// A segment with its deletion bitmap.
struct Part {
  std::shared_ptr<const StoredSegment> segment;
  std::shared_ptr<const RowSet> live;  // The rows that are neither deleted nor replaced.

  std::int64_t id() const { return segment->entry().id; }
  // Returns the live rows that pass `filter`, which may be null. Waits for the disk only with a
  // filter.
  Result<std::shared_ptr<const RowSet>> EligibleRows(const Filter* filter,
                                                     const Deadline& deadline) const;
  // Returns nothing unless the key is live in this segment.
  Result<std::optional<KeyEntry>> FindLive(const HashedKey& key) const;
};

// A replica's points at one moment, which is what every read works on. Each key is in the memtable,
// or live in one part, or nowhere. A view is immutable once published, so its holder needs no lock
// and sees no later write, flush or merge.
//
// A null filter passes every point. All methods but the first four may wait for the disk. Those
// that take a deadline fail soon after it passes.
struct View {
  Schema schema;
  MemoryBudget budget;
  std::vector<Part> parts;  // Largest first. Empty if there is a `problem`.
  std::shared_ptr<const Memtable> memtable = std::make_shared<Memtable>();
  Status problem;  // Why the replica is out of service, if it is.
  // Searches count themselves here. Later views of the replica share it.
  std::shared_ptr<SearchLoad> search_load = std::make_shared<SearchLoad>();

  std::uint64_t points() const;
  // The memory that its points may take. Dead rows add nothing to it.
  std::uint64_t budget_bytes() const { return budget.BytesFor(schema.space, points()); }
  // False if it surely has no such point.
  bool MayContain(const HashedKey& key) const;
  // The payload fields that its segments have indexes of, at most FieldIndexes::kMaxFields.
  std::vector<points::FieldPath> IndexedFields() const;
  Result<std::uint64_t> Count(const Filter* filter, const Deadline& deadline = {}) const;
  Result<std::optional<Point>> Get(std::string_view key, bool with_vector,
                                   bool with_payload = true) const;
  // Returns the lowest `limit` keys above `after` that pass the filter, in order.
  Result<std::vector<std::string>> ListKeys(const Filter* filter,
                                            const std::optional<std::string>& after,
                                            std::size_t limit, const Deadline& deadline = {}) const;
  // Returns the vectors of the points numbered `first`, `first + stride` and so on, in the order in
  // which they are stored, until they take `enough_bytes`.
  Result<std::string> SampleVectors(std::uint64_t first, std::uint64_t stride,
                                    std::size_t enough_bytes, const Deadline& deadline) const;
  // The sample queries that one of its segments was built for, or none.
  Result<std::vector<float>> SampleQueries() const;
  // Only for integer ids.
  Result<std::optional<std::string>> HighestKey() const;
};

}  // namespace gorgeous::store
