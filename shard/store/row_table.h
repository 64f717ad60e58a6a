#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/db/database.h"
#include "shard/segment/point_table.h"
#include "shard/store/manifest.h"

namespace gorgeous::store {

// Release 0.1.0 kept a segment's keys and payloads in RocksDB, as its *row table*. This reads such
// a table until the segment has been given a point file. docs/storage.md lists the records, whose
// format is frozen.
class RowTable final : public segment::PointTable {
 public:
  RowTable(const db::Database& database, IdType id_type, const SegmentEntry& entry);

  bool MayContain(const segment::HashedKey& /*key*/) const override { return true; }
  Result<std::optional<segment::KeyEntry>> Find(const segment::HashedKey& key) const override;
  Result<std::string> PayloadOf(std::string_view key, std::uint32_t vertex) const override;
  Status Read(std::span<const segment::RowAddress> rows, bool with_payloads,
              const RowVisitor& visit) const override;
  Status ScanKeys(std::string_view from, const KeyVisitor& visit) const override;
  Status ScanPayloads(std::string& cursor, const segment::PayloadVisitor& visit) const override;

  // For a transfer to another node. Export visits the table's records from `from` on, and Import
  // returns the change that stores one. Their keys lack the segment's prefix.
  Status Export(std::string_view from, const db::Stepper& visit) const;
  static db::Change Import(std::int64_t segment_id, std::string_view rest, std::string value);

 private:
  using RecordVisitor = std::function<Result<bool>(std::string_view key, std::uint32_t vertex,
                                                   std::string_view payload)>;

  Result<std::uint32_t> VertexIn(std::string_view row) const;
  Result<std::string> KeyOf(std::int64_t id) const;
  Status Scan(std::string_view from, const RecordVisitor& visit) const;

  const db::Database& database_;
  const IdType id_type_;
  const SegmentEntry entry_;
  const std::string rank_prefix_;
  const std::string row_prefix_;
};

}  // namespace gorgeous::store
