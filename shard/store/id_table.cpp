#include "shard/store/id_table.h"

#include <algorithm>
#include <limits>

#include "common/db/record.h"

namespace gorgeous::store {
namespace {

constexpr std::string_view kPrefix = "i";
// RocksDB takes keys several times faster in order, so they are sorted in runs of 2 MiB.
constexpr std::size_t kRunEntries = 128 << 10;
constexpr std::size_t kEntriesPerWrite = 4096;

struct Entry {
  std::int64_t id;
  std::uint32_t node;
};

db::RecordWriter SegmentPrefix(std::int64_t segment_id) {
  db::RecordWriter key;
  key.U8(kPrefix[0]).I64(segment_id);
  return key;
}

std::string Key(std::int64_t segment_id, std::int64_t id) {
  return SegmentPrefix(segment_id).I64(id).Take();
}

// Returns the segment and the id.
Result<std::pair<std::int64_t, std::int64_t>> DecodeKey(std::string_view key) {
  db::RecordReader in(key.substr(kPrefix.size()));
  const std::pair<std::int64_t, std::int64_t> decoded{in.I64(), in.I64()};
  RETURN_IF_ERROR(in.Finish().In("a key of the id table"));
  return decoded;
}

Status WriteRun(db::Database& database, std::int64_t segment_id, std::vector<Entry>& run) {
  std::ranges::sort(run, {}, &Entry::id);
  db::Changes changes;
  for (const Entry& entry : run) {
    changes.push_back(
        db::Change::Put(Key(segment_id, entry.id), db::RecordWriter().U32(entry.node).Take()));
    if (changes.size() < kEntriesPerWrite && &entry != &run.back()) continue;
    RETURN_IF_ERROR(database.Write(changes, db::Sync::kNo));
    changes.clear();
  }
  run.clear();
  return {};
}

}  // namespace

Status IdTable::Record(std::int64_t segment_id, const Segment& segment,
                       const std::function<Status(double)>& progress) const {
  std::vector<Entry> run;
  run.reserve(std::min<std::uint64_t>(kRunEntries, segment.info().rows));
  RETURN_IF_ERROR(segment.Scan(
      [&](std::uint32_t node, std::span<const std::int64_t> ids, std::span<const std::byte>) {
        for (const std::int64_t id : ids) {
          run.push_back({id, node++});
          if (run.size() == kRunEntries) RETURN_IF_ERROR(WriteRun(database_, segment_id, run));
        }
        return progress(node / static_cast<double>(segment.info().rows));
      }));
  return WriteRun(database_, segment_id, run);
}

Result<std::optional<std::uint32_t>> IdTable::FindNode(std::int64_t segment_id,
                                                       std::int64_t id) const {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, database_.Get(Key(segment_id, id)));
  if (!value) return std::optional<std::uint32_t>();
  db::RecordReader in(*value);
  const std::uint32_t node = in.U32();
  RETURN_IF_ERROR(in.Finish().In("an entry of the id table"));
  return std::optional(node);
}

Result<std::optional<std::int64_t>> IdTable::HighestId(std::int64_t segment_id) const {
  ASSIGN_OR_RETURN(const std::optional<std::string> key,
                   database_.LastKey(SegmentPrefix(segment_id).Take()));
  if (!key) return std::optional<std::int64_t>();
  ASSIGN_OR_RETURN(const auto decoded, DecodeKey(*key));
  return std::optional(decoded.second);
}

Result<std::vector<std::int64_t>> IdTable::Segments() const {
  std::vector<std::int64_t> segments;
  std::string from;
  while (true) {
    ASSIGN_OR_RETURN(const std::optional<std::string> key, database_.FirstKey(kPrefix, from));
    if (!key) return segments;
    ASSIGN_OR_RETURN(const auto decoded, DecodeKey(*key));
    segments.push_back(decoded.first);
    from = Key(decoded.first, std::numeric_limits<std::int64_t>::max()) + '\0';
  }
}

db::Change IdTable::Erase(std::int64_t segment_id) {
  return db::Change::ErasePrefix(SegmentPrefix(segment_id).Take());
}

Status IdTable::Reclaim(std::int64_t segment_id) const {
  return database_.Reclaim(SegmentPrefix(segment_id).Take());
}

}  // namespace gorgeous::store
