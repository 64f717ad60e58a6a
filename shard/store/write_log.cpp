#include "shard/store/write_log.h"

#include "common/db/record.h"

namespace gorgeous::store {
namespace {

constexpr std::uint8_t kLogVersion = 1;

}  // namespace

WriteLog::WriteLog(db::Database& database, const ReplicaKey& key, const Schema& schema)
    : database_(database),
      prefix_(LogPrefix(key)),
      migration_intents_key_(MigrationIntentsKey(key)),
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
  out.I64(entry.migration_number).U32(static_cast<std::uint32_t>(entry.migrated.size()));
  MigrationIntents migration_intents{.number = entry.migration_number};
  for (const std::uint32_t place : entry.migrated) {
    out.U32(place);
    migration_intents.keys.push_back(entry.points[place].key);
  }
  changes.push_back(db::Change::Put(Key(entry.position().sequence), out.Take()));
  if (migration_intents.number > 0) changes.push_back(Store(migration_intents));
}

db::Change WriteLog::Store(const MigrationIntents& migration_intents) const {
  if (migration_intents.number == 0) return db::Change::Erase(migration_intents_key_);
  db::RecordWriter out;
  out.U8(kLogVersion)
      .I64(migration_intents.number)
      .U32(static_cast<std::uint32_t>(migration_intents.keys.size()));
  for (const std::string& key : migration_intents.keys) out.Text(key);
  return db::Change::Put(migration_intents_key_, out.Take());
}

Result<MigrationIntents> WriteLog::LoadMigrationIntents() const {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, database_.Get(migration_intents_key_));
  if (!value) return MigrationIntents();
  db::RecordReader in(*value);
  RETURN_IF_ERROR(in.Version(kLogVersion));
  MigrationIntents migration_intents{.number = in.I64()};
  migration_intents.keys.resize(in.Count());
  for (std::string& key : migration_intents.keys) key = in.Text();
  RETURN_IF_ERROR(in.Finish().In("its record of arrivals"));
  return migration_intents;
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
  entry.migration_number = in.I64();
  entry.migrated.resize(in.Count());
  for (std::uint32_t& place : entry.migrated) place = in.U32();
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
