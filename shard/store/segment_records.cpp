#include "shard/store/segment_records.h"

#include <cstring>

#include "common/db/record.h"

namespace gorgeous::store {
namespace {

constexpr std::string_view kSegmentsPrefix = "s";

std::string BitmapPrefix(std::int64_t segment_id) { return SegmentPrefix(segment_id) + 'l'; }

}  // namespace

std::string SegmentPrefix(std::int64_t segment_id) {
  return db::RecordWriter().U8(kSegmentsPrefix[0]).I64(segment_id).Take();
}

Result<std::vector<std::int64_t>> SegmentsWithRecords(const db::Database& database) {
  std::vector<std::int64_t> segments;
  std::string from;
  while (true) {
    ASSIGN_OR_RETURN(const std::optional<std::string> key,
                     database.FirstKey(kSegmentsPrefix, from));
    if (!key) return segments;
    from = key->substr(0, kSegmentsPrefix.size() + sizeof(std::int64_t));
    db::RecordReader in(std::string_view(from).substr(kSegmentsPrefix.size()));
    segments.push_back(in.I64());
    RETURN_IF_ERROR(in.Finish().In("a segment's key in meta/"));
    from += '\xff';
  }
}

Result<RowSet> LoadDeletionBitmap(const db::Database& database, std::int64_t segment_id,
                                  std::uint32_t rows) {
  const std::string prefix = BitmapPrefix(segment_id);
  RowSet live = RowSet::All(rows);
  RETURN_IF_ERROR(database.Scan(prefix, [&](std::string_view key, std::string_view value) {
    db::RecordReader in(key.substr(prefix.size()));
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

void StoreDeletionBitmap(std::int64_t segment_id, const RowSet& stored, const RowSet& live,
                         db::Changes& changes) {
  for (std::uint32_t i = 0; i < live.chunks().size(); ++i) {
    const RowSet::Chunk& chunk = *live.chunks()[i];
    if (live.chunks()[i] == stored.chunks()[i] || chunk == *stored.chunks()[i]) continue;
    changes.push_back(
        db::Change::Put(BitmapPrefix(segment_id) + db::RecordWriter().U32(i).Take(),
                        {reinterpret_cast<const char*>(chunk.data()), sizeof(chunk)}));
  }
}

}  // namespace gorgeous::store
