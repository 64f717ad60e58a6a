#include "shard/store/row_table.h"

#include "common/db/record.h"
#include "common/process/random_id.h"
#include "shard/store/segment_records.h"

namespace gorgeous::store {

RowTable::RowTable(const db::Database& database, IdType id_type, const SegmentEntry& entry)
    : database_(database),
      id_type_(id_type),
      entry_(entry),
      rank_prefix_(SegmentPrefix(entry.id) + 'n'),
      row_prefix_(SegmentPrefix(entry.id) + 'r') {}

Result<std::uint32_t> RowTable::VertexIn(std::string_view row) const {
  db::RecordReader in(row.substr(0, sizeof(std::uint32_t)));
  const std::uint32_t vertex = in.U32();
  RETURN_IF_ERROR(in.Finish().In("a row in meta/"));
  if (vertex < entry_.rows) return vertex;
  return Error(Code::kCorruption, "meta/ names vertex {} of segment {}, which has {} rows", vertex,
               FormatId(entry_.id), entry_.rows);
}

Result<std::string> RowTable::KeyOf(std::int64_t id) const {
  if (id_type_ == IdType::kInt64) return KeyOfNumber(id);
  ASSIGN_OR_RETURN(std::optional<std::string> key, database_.Get(rank_prefix_ + KeyOfNumber(id)));
  if (!key) return Error(Code::kCorruption, "meta/ has no id for a segment's row {}", id);
  return *std::move(key);
}

Result<std::optional<segment::KeyEntry>> RowTable::Find(const segment::HashedKey& key) const {
  ASSIGN_OR_RETURN(const std::optional<std::string> row,
                   database_.Get(std::string(row_prefix_).append(key.key)));
  if (!row) return std::optional<segment::KeyEntry>();
  ASSIGN_OR_RETURN(const std::uint32_t vertex, VertexIn(*row));
  return std::optional(segment::KeyEntry{vertex});
}

Result<std::string> RowTable::PayloadOf(std::string_view key, std::uint32_t /*vertex*/) const {
  if (!entry_.has_payloads) return std::string();
  ASSIGN_OR_RETURN(const std::optional<std::string> row,
                   database_.Get(std::string(row_prefix_).append(key)));
  if (!row)
    return Error(Code::kCorruption, "meta/ has no row for id {}", DescribeKey(id_type_, key));
  RETURN_IF_ERROR(VertexIn(*row).status());
  return row->substr(sizeof(std::uint32_t));
}

Status RowTable::Read(std::span<const segment::RowAddress> rows, bool with_payloads,
                      const RowVisitor& visit) const {
  for (std::size_t i = 0; i < rows.size(); ++i) {
    ASSIGN_OR_RETURN(const std::string key, KeyOf(rows[i].id));
    ASSIGN_OR_RETURN(const std::string payload,
                     with_payloads ? PayloadOf(key, rows[i].vertex) : std::string());
    RETURN_IF_ERROR(visit(i, key, payload));
  }
  return {};
}

Status RowTable::Scan(std::string_view from, const RecordVisitor& visit) const {
  return database_.ScanFrom(row_prefix_, std::string(row_prefix_).append(from),
                            [&](std::string_view key, std::string_view row) -> Result<bool> {
                              ASSIGN_OR_RETURN(const std::uint32_t vertex, VertexIn(row));
                              return visit(key.substr(row_prefix_.size()), vertex,
                                           row.substr(sizeof(vertex)));
                            });
}

Status RowTable::ScanKeys(std::string_view from, const KeyVisitor& visit) const {
  return Scan(from,
              [&](std::string_view key, std::uint32_t vertex, auto) { return visit(key, vertex); });
}

Status RowTable::ScanPayloads(std::string& cursor, const segment::PayloadVisitor& visit) const {
  if (!entry_.has_payloads) return {};
  const std::string from = cursor;
  return Scan(from, [&](std::string_view key, std::uint32_t vertex, std::string_view payload) {
    if (visit(vertex, payload)) return true;
    cursor = key;
    return false;
  });
}

Status RowTable::Export(std::string_view from, const db::Stepper& visit) const {
  const std::string prefix = SegmentPrefix(entry_.id);
  return database_.ScanFrom(prefix, std::max(rank_prefix_, prefix + std::string(from)),
                            [&](std::string_view key, std::string_view value) {
                              return visit(key.substr(prefix.size()), value);
                            });
}

db::Change RowTable::Import(std::int64_t segment_id, std::string_view rest, std::string value) {
  return db::Change::Put(SegmentPrefix(segment_id).append(rest), std::move(value));
}

}  // namespace gorgeous::store
