#include "shard/store/write_log.h"

#include <algorithm>

#include "common/db/record.h"
#include "common/points/payload.h"
#include "shard/store/records.h"

namespace gorgeous::store {

Status CheckEntry(const Schema& schema, const LogEntry& entry) {
  if (std::max(entry.mutations.size(), entry.migrated.size()) > kMaxLogEntryPoints) {
    return Error(Code::kLimitExceeded, "a log entry may have at most {} points",
                 kMaxLogEntryPoints);
  }
  for (const auto& [point, operation] : entry.mutations) {
    const bool key_fits = schema.id_type == IdType::kString
                              ? point.key.size() <= kMaxIdBytes
                              : point.key.size() == sizeof(std::int64_t);
    if (!key_fits ||
        (operation == Operation::kPut && point.vector.size() != schema.space.vector_bytes()) ||
        point.payload.size() > kMaxPayloadBytes) {
      return {Code::kInvalidArgument, "a point's id, vector or payload has a wrong size"};
    }
  }
  const auto is_point = [&](std::uint32_t index) { return index < entry.mutations.size(); };
  if (std::ranges::all_of(entry.migrated, is_point)) return {};
  return {Code::kInvalidArgument, "a migration intent names none of the write's points"};
}

WriteLog::WriteLog(db::Database& database, const ReplicaKey& key, const Schema& schema)
    : database_(database),
      prefix_(LogPrefix(key)),
      migration_intents_key_(MigrationIntentsKey(key)),
      vector_bytes_(schema.space.vector_bytes()) {}

std::string WriteLog::Key(std::uint64_t sequence) const {
  return prefix_ + db::RecordWriter().U64(sequence).Take();
}

void WriteLog::Append(LogEntry& entry, db::Changes& changes) const {
  changes.push_back(db::Change::Put(Key(entry.position().sequence), Encode(entry)));
  if (entry.migration_number <= 0) return;
  MigrationIntents intents{.number = entry.migration_number};
  for (const std::uint32_t index : entry.migrated)
    intents.keys.push_back(entry.mutations[index].point.key);
  changes.push_back(Store(intents));
}

db::Change WriteLog::Store(const MigrationIntents& intents) const {
  if (intents.number == 0) return db::Change::Erase(migration_intents_key_);
  return db::Change::Put(migration_intents_key_, Encode(intents));
}

Result<MigrationIntents> WriteLog::LoadMigrationIntents() const {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, database_.Get(migration_intents_key_));
  if (!value) return MigrationIntents();
  Result<MigrationIntents> intents = DecodeMigrationIntents(*value);
  RETURN_IF_ERROR(intents.status().In("its migration intents"));
  return intents;
}

db::Change WriteLog::EraseThrough(std::uint64_t sequence) const {
  return db::Change::EraseRange(prefix_, Key(sequence + 1));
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
        Result<LogEntry> entry = DecodeLogEntry(value, ++sequence, vector_bytes_);
        RETURN_IF_ERROR(entry.status().In(fmt::format("write {} in the log", sequence)));
        ASSIGN_OR_RETURN(const bool go_on, visit(*std::move(entry)));
        if (!go_on) last = sequence;
        return last != sequence;
      }));
  return last.value_or(sequence) == sequence ? Status() : missing();
}

}  // namespace gorgeous::store
