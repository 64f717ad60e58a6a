#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "common/base/mutex.h"
#include "shard/index/overlay.h"
#include "shard/segment/field_indexes.h"
#include "shard/segment/point_file.h"
#include "shard/store/manifest.h"
#include "shard/store/row_table.h"
#include "shard/store/storage.h"

namespace gorgeous::store {

using segment::HashedKey;
using segment::KeyEntry;
using segment::StagedRows;

// A segment as a replica uses it: its vector index, the table of its keys and payloads, and the
// field indexes that answer filters. It also remembers the damage that reads have met. A row's
// number in the segment is called its vertex, as in the index's graph. Thread-safe.
class StoredSegment {
 public:
  // One row, whose bytes are valid during a visit only.
  struct Row {
    std::uint32_t vertex = 0;
    std::string_view key;
    std::string_view vector;
    std::string_view payload;
  };

  // What a segment takes besides its vector index.
  struct PointsUse {
    std::uint64_t memory_bytes = 0;
    std::uint64_t dictionary_bytes = 0;  // Outside the budget.
    std::uint64_t file_bytes = 0;
  };

  static Result<std::shared_ptr<const StoredSegment>> Open(const Storage& storage,
                                                           const Schema& schema,
                                                           const SegmentEntry& entry);
  // Only for Open. `point_file` is null for a segment of release 0.1.0.
  StoredSegment(const Storage& storage, IdType id_type, const SegmentEntry& entry,
                std::shared_ptr<const Segment> index,
                std::unique_ptr<const segment::PointFile> point_file);

  const SegmentEntry& entry() const { return entry_; }
  const std::shared_ptr<const Segment>& index() const { return index_; }
  // It has one of these two, and the other is null.
  const segment::PointFile* point_file() const { return point_file_.get(); }
  const RowTable* row_table() const { return row_table_.get(); }
  segment::FieldIndexes& field_indexes() const { return field_indexes_; }
  PointsUse points_use() const;
  // The part of its memory budget that the vector index has left to the rest.
  std::uint64_t points_budget_bytes() const { return points_budget_bytes_; }

  // The overlay that links its rows to the graph of `base`, or null.
  std::shared_ptr<const Overlay> OverlayOver(const Segment& base) const;
  // It has more than one only while a merge replaces their base.
  void AddOverlay(std::shared_ptr<const Overlay> overlay) const;
  void KeepOnlyOverlayOver(const Segment& base) const;
  std::uint64_t overlay_bytes() const;

  // False if it surely lacks the key.
  bool MayContain(const HashedKey& key) const { return points_.MayContain(key); }

  // The methods from here to Verify may wait for the disk, and know nothing of deletions unless
  // they are given a bitmap. Those that a PointTable has too do the same.
  Result<RowSet> Match(const Filter& filter, const Deadline& deadline) const;
  Result<std::optional<KeyEntry>> Find(const HashedKey& key) const;
  Result<std::string> PayloadOf(std::string_view key, std::uint32_t vertex) const;
  Status Read(std::span<const segment::RowAddress> rows, bool with_payloads,
              const segment::PointTable::RowVisitor& visit) const;
  Status ScanKeys(std::string_view from, const segment::PointTable::KeyVisitor& visit) const;
  Status ScanPayloads(std::string& cursor, const segment::PayloadVisitor& visit) const;
  Result<std::string> ReadVector(std::uint32_t vertex) const;
  Result<std::vector<float>> ReadSampleQueries() const;
  // Visits the rows of `wanted` from vertex `begin` up to `end`, in order. An error of the visitor
  // ends the scan.
  Status ScanRows(const RowSet& wanted, const std::function<Status(const Row&)>& visit,
                  std::uint32_t begin = 0, std::uint32_t end = UINT32_MAX) const;
  // Reads all its files and verifies their checksums. It stops early, without an error, if the
  // segment is abandoned. Damaged field indexes are no error either, since they are made again.
  Status Verify(const db::Pace& pace) const;

  // The first damage that a read of its files has met. The methods above record it themselves.
  Status damage() const;
  // Records `error` as damage, unless it is another kind of error, and returns it.
  Status NoteDamage(const Status& error) const;
  void ForgetDamage() const;
  // Call this before removing its files, so that reads that then fail do not count as damage.
  void Abandon() const { abandoned_ = true; }

 private:
  // Damage to a row table is the database's, which has its own way to a repair.
  Status NotePointsDamage(const Status& error) const {
    return point_file_ ? NoteDamage(error) : error;
  }

  const Storage& storage_;
  const SegmentEntry entry_;
  const std::shared_ptr<const Segment> index_;
  const std::unique_ptr<const segment::PointFile> point_file_;
  const std::unique_ptr<const RowTable> row_table_;
  const segment::PointTable& points_;
  const std::uint64_t points_budget_bytes_;
  mutable segment::FieldIndexes field_indexes_;
  mutable Mutex mutex_;
  mutable Status damage_ GUARDED_BY(mutex_);
  mutable std::vector<std::shared_ptr<const Overlay>> overlays_ GUARDED_BY(mutex_);
  mutable std::atomic<bool> abandoned_ = false;
};

// The memory that a segment of release 0.1.0 has left to all but its vector index.
std::uint64_t PointsBudgetOfOldSegment(const SegmentEntry& entry, const Segment& index);

}  // namespace gorgeous::store
