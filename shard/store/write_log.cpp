#include "shard/store/write_log.h"

#include "common/db/record.h"

namespace gorgeous::store {
namespace {

constexpr std::uint8_t kLogVersion = 1;

}  // namespace

WriteLog::WriteLog(db::Database& database, const ReplicaKey& key, const Schema& schema)
    : database_(database),
      prefix_(LogPrefix(key)),
      arrivals_key_(ArrivalsKey(key)),
      vector_bytes_(schema.space.vector_bytes()) {}

std::string WriteLog::Key(std::uint64_t sequence) const {
  return prefix_ + db::RecordWriter().U64(sequence).Take();
}

void WriteLog::Append(const LogEntry& entry, db::Changes& changes) const {
  db::RecordWriter out;
  out.U8(kLogVersion).I64(entry.previous.stamp).I64(entry.stamp);
  out.U32(static_cast<std::uint32_t>(entry.points.size()));
  for (const Point& point : entry.points) {
    out.Text(point.vector).Text(point.payload).Text(point.key);
  }
  out.I64(entry.arrival_number).U32(static_cast<std::uint32_t>(entry.arrived.size()));
  Arrivals arrivals{.number = entry.arrival_number};
  for (const std::uint32_t place : entry.arrived) {
    out.U32(place);
    arrivals.keys.push_back(entry.points[place].key);
  }
  changes.push_back(db::Change::Put(Key(entry.position().sequence), out.Take()));
  if (arrivals.number > 0) changes.push_back(Store(arrivals));
}

db::Change WriteLog::Store(const Arrivals& arrivals) const {
  if (arrivals.number == 0) return db::Change::Erase(arrivals_key_);
  db::RecordWriter out;
  out.U8(kLogVersion).I64(arrivals.number).U32(static_cast<std::uint32_t>(arrivals.keys.size()));
  for (const std::string& key : arrivals.keys) out.Text(key);
  return db::Change::Put(arrivals_key_, out.Take());
}

Result<Arrivals> WriteLog::LoadArrivals() const {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, database_.Get(arrivals_key_));
  if (!value) return Arrivals();
  db::RecordReader in(*value);
  RETURN_IF_ERROR(in.Version(kLogVersion));
  Arrivals arrivals{.number = in.I64()};
  arrivals.keys.resize(in.Count());
  for (std::string& key : arrivals.keys) key = in.Text();
  RETURN_IF_ERROR(in.Finish().In("its record of arrivals"));
  return arrivals;
}

db::Change WriteLog::EraseThrough(std::uint64_t sequence) const {
  return db::Change::EraseRange(prefix_, Key(sequence + 1));
}

Result<LogEntry> WriteLog::Decode(std::uint64_t sequence, std::string_view value) const {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kLogVersion));
  LogEntry entry{.previous = {sequence - 1, in.I64()}, .stamp = in.I64()};
  entry.points.resize(in.Count());
  for (Point& point : entry.points) {
    point.vector = in.Text();
    point.payload = in.Text();
    point.key = in.Text();
    if (!point.vector.empty() && point.vector.size() != vector_bytes_) {
      return Status(Code::kCorruption, "it holds a vector of another size");
    }
  }
  entry.arrival_number = in.I64();
  entry.arrived.resize(in.Count());
  for (std::uint32_t& place : entry.arrived) place = in.U32();
  RETURN_IF_ERROR(in.Finish());
  return entry;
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
        Result<LogEntry> entry = Decode(++sequence, value);
        RETURN_IF_ERROR(entry.status().In(fmt::format("write {} in the log", sequence)));
        ASSIGN_OR_RETURN(const bool go_on, visit(*std::move(entry)));
        if (!go_on) last = sequence;
        return last != sequence;
      }));
  return last.value_or(sequence) == sequence ? Status() : missing();
}

}  // namespace gorgeous::store
