#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <span>

#include "common/points/payload_columns.h"
#include "shard/index/build.h"
#include "shard/store/manifest.h"
#include "shard/store/row_table.h"
#include "shard/store/storage.h"

namespace gorgeous::store {

// A segment with its keys, payloads and filter columns. Thread-safe.
class StoredSegment {
 public:
  static Result<std::shared_ptr<const StoredSegment>> Open(const Storage& storage,
                                                           const Schema& schema,
                                                           const SegmentEntry& entry);
  // Of at least one row. It is durable on return. A failure leaves nothing.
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

  // These wait for the disk.
  Result<RowSet> Match(const Filter& filter) const { return columns_.Match(filter); }
  // Empty if the key is not here. The node is in range.
  Result<std::optional<RowTable::Row>> Find(std::string_view key) const;
  // `id` is the index's own, as in a hit. The point has no vector.
  Result<Point> Describe(std::int64_t id, bool with_payload) const;
  Result<std::string> ReadVector(std::uint32_t node) const;
  Status ScanVectors(const Segment::RowVisitor& visit, std::uint32_t from_node = 0) const;
  // Reads the whole file, unless it is abandoned meanwhile.
  Status Verify(const db::Pace& pace) const;
  // As RowTable's, with every node in range.
  Status Scan(std::string_view from, const RowTable::Visitor& visit) const;
  Status ScanBackwards(const RowTable::Visitor& visit) const;

  // Appends the rows in `live`. `progress` is told the rows read, and its error ends the work.
  Status CopyTo(StagedRows& out, const RowSet& live,
                const std::function<Status(std::uint64_t)>& progress) const;

  // The first that a read has met. The methods above note it themselves.
  Status damage() const;
  // Returns `error`, and ignores one that is no sign of damage.
  Status NoteDamage(const Status& error) const;
  void ForgetDamage() const;
  // Before its file is removed, which is then no damage.
  void Abandon() const { abandoned_ = true; }

 private:
  Status CheckNode(std::uint32_t node) const;
  RowTable::Visitor Checking(const RowTable::Visitor& visit) const;

  const Storage& storage_;
  const IdType id_type_;
  const SegmentEntry entry_;
  const std::shared_ptr<const Segment> index_;
  const RowTable table_;
  mutable PayloadColumns columns_;
  mutable std::mutex mutex_;
  mutable Status damage_;
  mutable std::atomic<bool> abandoned_ = false;
};

}  // namespace gorgeous::store
