#include "shard/store/write_log.h"

#include "common/db/record.h"

namespace gorgeous::store {
namespace {

constexpr std::uint8_t kLogVersion = 1;

}  // namespace

WriteLog::WriteLog(db::Database& database, const ReplicaKey& key, const Schema& schema)
    : database_(database),
      prefix_(db::RecordWriter().U8('w').I64(key.collection).U32(key.shard).Take()),
      vector_bytes_(schema.space.vector_bytes()) {}

std::string WriteLog::Key(std::uint64_t sequence) const {
  return prefix_ + db::RecordWriter().U64(sequence).Take();
}

db::Change WriteLog::Append(std::uint64_t sequence, std::span<const Point> points) const {
  db::RecordWriter out;
  out.U8(kLogVersion).U32(static_cast<std::uint32_t>(points.size()));
  for (const Point& point : points) out.Text(point.vector).Text(point.payload).Text(point.key);
  return db::Change::Put(Key(sequence), out.Take());
}

db::Change WriteLog::EraseThrough(std::uint64_t sequence) const {
  return db::Change::EraseRange(prefix_, Key(sequence + 1));
}

Result<std::vector<Point>> WriteLog::Decode(std::string_view value) const {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kLogVersion));
  std::vector<Point> points(in.Count());
  for (Point& point : points) {
    point.vector = in.Text();
    point.payload = in.Text();
    point.key = in.Text();
    if (!point.vector.empty() && point.vector.size() != vector_bytes_) {
      return Status(Code::kCorruption, "it holds a vector of another size");
    }
  }
  RETURN_IF_ERROR(in.Finish());
  return points;
}

Status WriteLog::Replay(std::uint64_t sequence, std::optional<std::uint64_t> last,
                        const Visitor& visit) const {
  if (last == sequence) return {};
  const auto missing = [&] {
    return Error(Code::kCorruption, "write {} is missing from the log", sequence + 1);
  };
  RETURN_IF_ERROR(database_.ScanFrom(
      prefix_, Key(sequence + 1),
      [&](std::string_view key, std::string_view value) -> Result<bool> {
        if (key != Key(sequence + 1)) return missing();
        Result<std::vector<Point>> points = Decode(value);
        RETURN_IF_ERROR(points.status().In(fmt::format("write {} in the log", ++sequence)));
        RETURN_IF_ERROR(visit(sequence, *std::move(points)));
        return last != sequence;
      }));
  return last.value_or(sequence) == sequence ? Status() : missing();
}

}  // namespace gorgeous::store
