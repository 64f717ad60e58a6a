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

// A segment's file holds only vectors, their index and integer ids. Its row table, in RocksDB,
// holds the rest: for each key the row's payload and its vertex, which is the row's number in the
// segment; and the segment's deletion bitmap. Only the bitmap changes once a manifest names the
// segment. Thread-safe.
//
// With string ids, the integer id in the file is the key's rank: its index among the segment's
// sorted keys. Ties between hits then order the same by id as by key.
class RowTable {
 public:
  struct Row {
    std::uint32_t vertex = 0;
    std::string payload;
  };
  // Returns false to end the scan.
  using Visitor = std::function<Result<bool>(std::string_view key, std::uint32_t vertex,
                                             std::string_view payload)>;
  // Is told the share of the work that is done. If it fails, the work ends with its error.
  using Progress = std::function<Status(double)>;

  RowTable(db::Database& database, std::int64_t segment_id);

  // The prefix of all the RocksDB keys of a segment's table.
  static std::string PrefixOf(std::int64_t segment_id);
  // The ids of the segments that have a row table.
  static Result<std::vector<std::int64_t>> Segments(const db::Database& database);

  // Sorts the keys of rows that have string ids or payloads, before their segment is built. With
  // string ids it also gives the rows their ranks as ids. Returns the number of distinct keys.
  Result<std::uint64_t> Sort(StagedRows& staged, const Progress& progress) const;
  // Both write a record for every row of a newly built segment, without syncing. RecordSorted is
  // for rows that went through Sort.
  Status Record(const Segment& segment, const Progress& progress) const;
  Status RecordSorted(const Segment& segment, const StagedRows& staged,
                      const Progress& progress) const;

  Result<std::optional<Row>> Find(std::string_view key) const;
  Result<std::string> KeyOfRank(std::int64_t rank) const;
  // Visits the rows in key order, from the first whose key is not below `from`. Deleted rows are
  // visited too.
  Status Scan(std::string_view from, const Visitor& visit) const;
  Status ScanBackwards(const Visitor& visit) const;

  // In a deletion bitmap, a row's bit is set while the row is live.
  Result<RowSet> LoadDeletionBitmap(std::uint32_t rows) const;
  // Adds the changes that turn the bitmap `stored` into `live`.
  void StoreDeletionBitmap(const RowSet& stored, const RowSet& live, db::Changes& changes) const;

  // For a transfer to another node. Export visits the table's records except the deletion bitmap,
  // from `from` on, and Import returns the change that stores one. Their keys lack the table's
  // prefix.
  Status Export(std::string_view from, const db::Stepper& visit) const;
  db::Change Import(std::string_view rest, std::string value) const {
    return db::Change::Put(prefix_ + std::string(rest), std::move(value));
  }

  db::Change Erase() const { return db::Change::ErasePrefix(prefix_); }

 private:
  // The byte that follows the segment's id in a key. docs/storage.md gives each kind's records.
  enum class Kind : char { kDeletionBitmap = 'l', kRank = 'n', kRow = 'r', kSorting = 't' };

  std::string Key(Kind kind, std::string_view rest = {}) const;
  db::Stepper Decoding(const Visitor& visit) const;

  db::Database& database_;
  const std::string prefix_;
};

}  // namespace gorgeous::store
