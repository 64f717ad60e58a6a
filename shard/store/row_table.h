#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "common/db/database.h"
#include "common/vector/row_set.h"
#include "shard/index/segment.h"
#include "shard/store/staged_rows.h"

namespace gorgeous::store {

// All that RocksDB holds for one segment: each key's node and payload, and which nodes are live.
// Only the last changes once a manifest names the segment. Thread-safe.
//
// With string ids, the segment's own id for a row is the rank of its key, so ties order alike.
class RowTable {
 public:
  struct Row {
    std::uint32_t node = 0;
    std::string payload;
  };
  // Returns whether to go on.
  using Visitor = std::function<Result<bool>(std::string_view key, std::uint32_t node,
                                             std::string_view payload)>;
  // Told the share that is done. Its error ends the work.
  using Progress = std::function<Status(double)>;

  RowTable(db::Database& database, std::int64_t segment_id);

  // Of all its keys.
  static std::string PrefixOf(std::int64_t segment_id);
  // The segments that have entries.
  static Result<std::vector<std::int64_t>> Segments(const db::Database& database);

  // Rows with string ids or payloads are sorted before their segment is built, which gives them
  // their ids. Returns the number of distinct keys.
  Result<std::uint64_t> Sort(StagedRows& staged, const Progress& progress) const;
  // Both enter every row of `segment`, unsynced. The second is for rows that were sorted.
  Status Record(const Segment& segment, const Progress& progress) const;
  Status RecordSorted(const Segment& segment, const StagedRows& staged,
                      const Progress& progress) const;

  Result<std::optional<Row>> Find(std::string_view key) const;
  Result<std::string> KeyOfRank(std::int64_t rank) const;
  // By rising key, from the first that is not below `from`.
  Status Scan(std::string_view from, const Visitor& visit) const;
  Status ScanBackwards(const Visitor& visit) const;

  Result<RowSet> LoadLive(std::uint32_t rows) const;
  // Adds the writes that turn `stored` into `live`.
  void StoreLive(const RowSet& stored, const RowSet& live, db::Changes& changes) const;

  // For a copy: visits its records but for the marks, by the rest of their keys from `from` on.
  Status Export(std::string_view from, const db::Stepper& visit) const;
  db::Change Import(std::string_view rest, std::string value) const {
    return db::Change::Put(prefix_ + std::string(rest), std::move(value));
  }

  db::Change Erase() const { return db::Change::ErasePrefix(prefix_); }

 private:
  // What follows the segment's id in a key.
  enum class Kind : char { kLive = 'l', kRank = 'n', kRow = 'r', kSorting = 't' };

  std::string Key(Kind kind, std::string_view rest = {}) const;
  db::Stepper Decoding(const Visitor& visit) const;

  db::Database& database_;
  const std::string prefix_;
};

}  // namespace gorgeous::store
