#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "common/db/database.h"
#include "shard/index/segment.h"

namespace gorgeous::store {

// Where each point lies: (segment, id) -> node, in RocksDB. A segment's entries are written before
// a manifest names it and go with it, so they never change while it serves. Thread-safe.
class IdTable {
 public:
  explicit IdTable(db::Database& database) : database_(database) {}

  // Enters every row of `segment`, unsynced. `progress` is told the share that is done, and its
  // error ends the work.
  Status Record(std::int64_t segment_id, const Segment& segment,
                const std::function<Status(double)>& progress) const;

  Result<std::optional<std::uint32_t>> FindNode(std::int64_t segment_id, std::int64_t id) const;
  Result<std::optional<std::int64_t>> HighestId(std::int64_t segment_id) const;

  // The segments that have entries.
  Result<std::vector<std::int64_t>> Segments() const;

  // For the write that drops the segment from its manifest.
  static db::Change Erase(std::int64_t segment_id);
  // Frees the disk space of erased entries.
  Status Reclaim(std::int64_t segment_id) const;

 private:
  db::Database& database_;
};

}  // namespace gorgeous::store
