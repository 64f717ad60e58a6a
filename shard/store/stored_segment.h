#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "common/base/mutex.h"
#include "common/points/payload_columns.h"
#include "shard/index/build.h"
#include "shard/store/manifest.h"
#include "shard/store/row_table.h"
#include "shard/store/storage.h"

namespace gorgeous::store {

// A segment as a replica uses it: the immutable index file, the row table with its keys and
// payloads, and the columns that answer filters. It also remembers the damage that reads have met.
// A row's number in the segment is called its vertex, as in the index's graph. Thread-safe.
class StoredSegment {
 public:
  static Result<std::shared_ptr<const StoredSegment>> Open(const Storage& storage,
                                                           const Schema& schema,
                                                           const SegmentEntry& entry);
  // Builds a segment of `rows`, which must not be empty. The segment is durable on return. After a
  // failure its file is removed and its row table retired.
  static Result<std::shared_ptr<const StoredSegment>> Build(Storage& storage, StagedRows rows,
                                                            const BuildOptions& options);

  StoredSegment(const Storage& storage, IdType id_type, const SegmentEntry& entry,
                std::shared_ptr<const Segment> index);

  const SegmentEntry& entry() const { return entry_; }
  const std::shared_ptr<const Segment>& index() const { return index_; }
  const RowTable& table() const { return table_; }

  // The memory set aside for filters, beside the index's own budget, and what they use of it.
  std::uint64_t column_budget_bytes() const;
  std::uint64_t column_bytes() const { return columns_.used_bytes(); }
  void ExpirePausedScans() const { columns_.ExpirePausedScans(Clock::now()); }

  // The methods from here to CopyTo may wait for the disk, and know nothing of deletions unless
  // they are given a bitmap.
  Result<RowSet> Match(const Filter& filter, const Deadline& deadline) const {
    return columns_.Match(filter, deadline);
  }
  // Returns nothing if the segment lacks the key. A row's vertex is checked to be in range.
  Result<std::optional<RowTable::Row>> Find(std::string_view key) const;
  // Returns the key, and the payload if asked, of the row that has `id` in the index, as in a hit.
  // The vector is left empty.
  Result<Point> Describe(std::int64_t id, bool with_payload) const;
  Result<std::string> ReadVector(std::uint32_t vertex) const;
  Status ScanVectors(const Segment::RowVisitor& visit, std::uint32_t from_vertex = 0) const;
  // Reads the whole file and verifies its checksums. It stops early, without an error, if the
  // segment is abandoned.
  Status Verify(const db::Pace& pace) const;
  // These scan the row table, and check that every vertex is in range.
  Status Scan(std::string_view from, const RowTable::Visitor& visit) const;
  Status ScanBackwards(const RowTable::Visitor& visit) const;

  // Appends the rows in `live` to `out`. `progress` is told the number of rows read, and its error
  // ends the work.
  Status CopyTo(StagedRows& out, const RowSet& live,
                const std::function<Status(std::uint64_t)>& progress) const;

  // The first damage that a read of the file has met. The methods above record it themselves.
  Status damage() const;
  // Records `error` as damage, unless it is another kind of error, and returns it.
  Status NoteDamage(const Status& error) const;
  void ForgetDamage() const;
  // Call this before removing its file, so that reads that then fail do not count as damage.
  void Abandon() const { abandoned_ = true; }

 private:
  Status CheckVertex(std::uint32_t vertex) const;
  // A PayloadColumns::Scan, whose cursor is a key.
  Status ScanPayloads(std::string& cursor, const PayloadColumns::Visitor& visit) const;
  RowTable::Visitor Checking(const RowTable::Visitor& visit) const;

  const Storage& storage_;
  const IdType id_type_;
  const SegmentEntry entry_;
  const std::shared_ptr<const Segment> index_;
  const RowTable table_;
  mutable PayloadColumns columns_;
  mutable Mutex mutex_;
  mutable Status damage_ GUARDED_BY(mutex_);
  mutable std::atomic<bool> abandoned_ = false;
};

}  // namespace gorgeous::store
