#include "shard/store/row_table.h"

#include <cstring>

#include "common/db/record.h"

namespace gorgeous::store {
namespace {

constexpr std::string_view kTablePrefix = "s";

Result<std::uint32_t> DecodeVertex(std::string_view row) {
  db::RecordReader in(row.substr(0, sizeof(std::uint32_t)));
  const std::uint32_t vertex = in.U32();
  RETURN_IF_ERROR(in.Finish().In("a row in meta/"));
  return vertex;
}

}  // namespace

RowTable::RowTable(db::Database& database, std::int64_t segment_id)
    : database_(database), prefix_(PrefixOf(segment_id)) {}

std::string RowTable::PrefixOf(std::int64_t segment_id) {
  return db::RecordWriter().U8(kTablePrefix[0]).I64(segment_id).Take();
}

std::string RowTable::Key(Kind kind, std::string_view rest) const {
  return (prefix_ + static_cast<char>(kind)).append(rest);
}

Result<std::vector<std::int64_t>> RowTable::Segments(const db::Database& database) {
  std::vector<std::int64_t> segments;
  std::string from;
  while (true) {
    ASSIGN_OR_RETURN(const std::optional<std::string> key, database.FirstKey(kTablePrefix, from));
    if (!key) return segments;
    from = key->substr(0, kTablePrefix.size() + sizeof(std::int64_t));
    db::RecordReader in(std::string_view(from).substr(kTablePrefix.size()));
    segments.push_back(in.I64());
    RETURN_IF_ERROR(in.Finish().In("a segment's key in meta/"));
    from += '\xff';
  }
}

Result<std::optional<RowTable::Row>> RowTable::Find(std::string_view key) const {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, database_.Get(Key(Kind::kRow, key)));
  if (!value) return std::optional<Row>();
  ASSIGN_OR_RETURN(const std::uint32_t vertex, DecodeVertex(*value));
  return std::optional(Row{vertex, value->substr(sizeof(vertex))});
}

Result<std::string> RowTable::KeyOfRank(std::int64_t rank) const {
  ASSIGN_OR_RETURN(std::optional<std::string> key,
                   database_.Get(Key(Kind::kRank, KeyOfNumber(rank))));
  if (!key) return Error(Code::kCorruption, "meta/ has no id for a segment's row {}", rank);
  return *std::move(key);
}

db::Stepper RowTable::Decoding(const Visitor& visit) const {
  return [this, &visit](std::string_view key, std::string_view value) -> Result<bool> {
    ASSIGN_OR_RETURN(const std::uint32_t vertex, DecodeVertex(value));
    return visit(key.substr(prefix_.size() + 1), vertex, value.substr(sizeof(vertex)));
  };
}

Status RowTable::Scan(std::string_view from, const Visitor& visit) const {
  return database_.ScanFrom(Key(Kind::kRow), Key(Kind::kRow, from), Decoding(visit));
}

Status RowTable::ScanBackwards(const Visitor& visit) const {
  return database_.ScanBackwards(Key(Kind::kRow), Decoding(visit));
}

Status RowTable::Export(std::string_view from, const db::Stepper& visit) const {
  return database_.ScanFrom(prefix_, std::max(Key(Kind::kRank), prefix_ + std::string(from)),
                            [&](std::string_view key, std::string_view value) {
                              return visit(key.substr(prefix_.size()), value);
                            });
}

Result<RowSet> RowTable::LoadDeletionBitmap(std::uint32_t rows) const {
  RowSet live = RowSet::All(rows);
  RETURN_IF_ERROR(
      database_.Scan(Key(Kind::kDeletionBitmap), [&](std::string_view key, std::string_view value) {
        db::RecordReader in(key.substr(prefix_.size() + 1));
        const std::uint32_t index = in.U32();
        RowSet::Chunk chunk{};
        if (!in.Finish().ok() || index >= live.chunks().size() || value.size() != sizeof(chunk)) {
          return Status(Code::kCorruption, "a segment's deletion bitmap in meta/ is damaged");
        }
        std::memcpy(chunk.data(), value.data(), sizeof(chunk));
        live.Restrict(index, chunk);
        return Status();
      }));
  return live;
}

void RowTable::StoreDeletionBitmap(const RowSet& stored, const RowSet& live,
                                   db::Changes& changes) const {
  for (std::uint32_t i = 0; i < live.chunks().size(); ++i) {
    if (live.chunks()[i] == stored.chunks()[i]) continue;
    const RowSet::Chunk& chunk = *live.chunks()[i];
    changes.push_back(
        db::Change::Put(Key(Kind::kDeletionBitmap, db::RecordWriter().U32(i).Take()),
                        {reinterpret_cast<const char*>(chunk.data()), sizeof(chunk)}));
  }
}

}  // namespace gorgeous::store
