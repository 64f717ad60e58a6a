#include "shard/store/records.h"

#include <algorithm>

#include "gen/node_records_types.h"
#include "shard/store/records_v1.h"
#include "thrift/tagged_record.h"

namespace gorgeous::store {
namespace {

Status MissingField() { return {Code::kCorruption, "the record is damaged: it lacks a field"}; }

Result<Manifest> DecodeTaggedManifest(std::string_view value) {
  node_records::Manifest record;
  RETURN_IF_ERROR(DecodeTaggedRecord(value, record));
  const auto& has = record.__isset;
  if (!(has.dimension && has.element_type && has.metric && has.id_type && has.flushed_sequence &&
        has.flushed_stamp && has.budget_share && has.budget_bytes && has.segments)) {
    return MissingField();
  }
  const Space space{static_cast<std::uint32_t>(record.dimension),
                    static_cast<ElementType>(record.element_type),
                    static_cast<Metric>(record.metric)};
  if (const Status valid = Validate(space); !valid.ok()) {
    return Error(Code::kCorruption, "the record is damaged: {}", valid.message());
  }
  Manifest manifest{
      .schema = {space, static_cast<IdType>(record.id_type)},
      .flushed = {static_cast<std::uint64_t>(record.flushed_sequence), record.flushed_stamp,
                  record.flushed_epoch},
      .budget = {record.budget_share, static_cast<std::uint64_t>(record.budget_bytes)}};
  for (const node_records::Segment& segment : record.segments) {
    const auto& set = segment.__isset;
    if (!(set.id && set.rows && set.has_payloads && set.origin)) return MissingField();
    manifest.segments.push_back({segment.id, static_cast<std::uint64_t>(segment.rows),
                                 segment.has_payloads, segment.origin, segment.has_point_file});
  }
  return manifest;
}

// Exchanges the points' strings between two lists that are equally long.
void SwapPoints(std::vector<Mutation>& mutations, std::vector<node_records::Mutation>& records) {
  for (std::size_t i = 0; i < mutations.size(); ++i) {
    mutations[i].point.key.swap(records[i].key);
    mutations[i].point.vector.swap(records[i].vector);
    mutations[i].point.payload.swap(records[i].payload);
  }
}

Result<LogEntry> DecodeTaggedLogEntry(std::string_view value, std::uint64_t sequence) {
  node_records::LogEntry record;
  RETURN_IF_ERROR(DecodeTaggedRecord(value, record));
  const auto is_complete = [](const node_records::Mutation& mutation) {
    const auto& set = mutation.__isset;
    return set.key && set.vector && set.payload && set.operation;
  };
  const auto& has = record.__isset;
  if (!(has.previous_stamp && has.stamp && has.mutations && has.migration_number && has.migrated) ||
      !std::ranges::all_of(record.mutations, is_complete)) {
    return MissingField();
  }
  LogEntry entry{.previous = {sequence - 1, record.previous_stamp, record.previous_epoch},
                 .stamp = record.stamp,
                 .mutations = std::vector<Mutation>(record.mutations.size()),
                 .migration_number = record.migration_number,
                 .migrated = {record.migrated.begin(), record.migrated.end()},
                 .epoch = record.epoch};
  for (std::size_t i = 0; i < record.mutations.size(); ++i) {
    const auto operation = static_cast<Operation>(record.mutations[i].operation);
    if (operation != Operation::kPut && operation != Operation::kDelete) {
      return Error(Code::kFailedPrecondition,
                   "it holds the operation {}, which this program does not know: upgrade it",
                   static_cast<int>(operation));
    }
    entry.mutations[i].operation = operation;
  }
  SwapPoints(entry.mutations, record.mutations);
  return entry;
}

}  // namespace

std::string Encode(const Identity& identity) {
  node_records::Identity record;
  record.node_id = identity.node_id;
  record.cluster_id = identity.cluster_id;
  record.term = identity.term;
  record.feature_level = std::max(identity.feature_level, kTaggedRecordsLevel);
  return EncodeTaggedRecord(record);
}

Result<Identity> DecodeIdentity(std::string_view value) {
  if (IsPositionalRecord(value)) return v1::DecodeIdentity(value);
  node_records::Identity record;
  RETURN_IF_ERROR(DecodeTaggedRecord(value, record));
  // This comes first, since a later level may have given up some of the other fields.
  RETURN_IF_ERROR(CheckCanOpen("it", record.feature_level));
  const auto& has = record.__isset;
  if (!(has.node_id && has.cluster_id && has.term && has.feature_level)) return MissingField();
  if (record.feature_level < kTaggedRecordsLevel) {
    return Status(Code::kCorruption, "the record is damaged: its feature level is too low");
  }
  return Identity{record.node_id, record.cluster_id, record.term, record.feature_level};
}

std::string Encode(const Manifest& manifest) {
  node_records::Manifest record;
  record.dimension = static_cast<std::int32_t>(manifest.schema.space.dimension);
  record.element_type = static_cast<std::int8_t>(manifest.schema.space.type);
  record.metric = static_cast<std::int8_t>(manifest.schema.space.metric);
  record.id_type = static_cast<std::int8_t>(manifest.schema.id_type);
  record.flushed_sequence = static_cast<std::int64_t>(manifest.flushed.sequence);
  record.flushed_stamp = manifest.flushed.stamp;
  if (manifest.flushed.epoch != 0) record.__set_flushed_epoch(manifest.flushed.epoch);
  record.budget_share = manifest.budget.share;
  record.budget_bytes = static_cast<std::int64_t>(manifest.budget.bytes);
  for (const SegmentEntry& entry : manifest.segments) {
    node_records::Segment& segment = record.segments.emplace_back();
    segment.id = entry.id;
    segment.rows = static_cast<std::int64_t>(entry.rows);
    segment.has_payloads = entry.has_payloads;
    segment.origin = entry.origin;
    if (entry.has_point_file) segment.__set_has_point_file(true);
  }
  return EncodeTaggedRecord(record);
}

Result<Manifest> DecodeManifest(std::string_view value) {
  Result<Manifest> manifest =
      IsPositionalRecord(value) ? v1::DecodeManifest(value) : DecodeTaggedManifest(value);
  RETURN_IF_ERROR(manifest.status().In("its manifest"));
  if (manifest->schema.id_type != IdType::kInt64 && manifest->schema.id_type != IdType::kString) {
    return Status(Code::kCorruption, "its manifest has an unknown id type");
  }
  return manifest;
}

std::string Encode(LogEntry& entry) {
  node_records::LogEntry record;
  record.previous_stamp = entry.previous.stamp;
  record.stamp = entry.stamp;
  if (entry.previous.epoch != 0) record.__set_previous_epoch(entry.previous.epoch);
  if (entry.epoch != 0) record.__set_epoch(entry.epoch);
  record.migration_number = entry.migration_number;
  record.migrated.assign(entry.migrated.begin(), entry.migrated.end());
  record.mutations.resize(entry.mutations.size());
  for (std::size_t i = 0; i < entry.mutations.size(); ++i)
    record.mutations[i].operation = static_cast<std::int8_t>(entry.mutations[i].operation);
  SwapPoints(entry.mutations, record.mutations);
  std::string value = EncodeTaggedRecord(record);
  SwapPoints(entry.mutations, record.mutations);
  return value;
}

Result<LogEntry> DecodeLogEntry(std::string_view value, std::uint64_t sequence,
                                std::size_t vector_bytes) {
  ASSIGN_OR_RETURN(LogEntry entry, IsPositionalRecord(value)
                                       ? v1::DecodeLogEntry(value, sequence)
                                       : DecodeTaggedLogEntry(value, sequence));
  for (const auto& [point, operation] : entry.mutations) {
    if (operation == Operation::kPut && point.vector.size() != vector_bytes) {
      return Status(Code::kCorruption, "it holds a vector of another size");
    }
  }
  for (const std::uint32_t index : entry.migrated) {
    if (index >= entry.mutations.size()) {
      return Status(Code::kCorruption, "a migration intent names none of its points");
    }
  }
  return entry;
}

std::string Encode(const MigrationIntents& intents) {
  node_records::MigrationIntents record;
  record.number = intents.number;
  record.keys = intents.keys;
  return EncodeTaggedRecord(record);
}

Result<MigrationIntents> DecodeMigrationIntents(std::string_view value) {
  if (IsPositionalRecord(value)) return v1::DecodeMigrationIntents(value);
  node_records::MigrationIntents record;
  RETURN_IF_ERROR(DecodeTaggedRecord(value, record));
  if (!(record.__isset.number && record.__isset.keys)) return MissingField();
  return MigrationIntents{record.number, std::move(record.keys)};
}

std::string Encode(const OutOfService& record) {
  node_records::OutOfService tagged;
  tagged.loss = static_cast<std::int8_t>(record.loss);
  tagged.cause = record.cause;
  return EncodeTaggedRecord(tagged);
}

Result<OutOfService> DecodeOutOfService(std::string_view value) {
  if (IsPositionalRecord(value)) return v1::DecodeOutOfService(value);
  node_records::OutOfService record;
  RETURN_IF_ERROR(DecodeTaggedRecord(value, record));
  if (!(record.__isset.loss && record.__isset.cause)) return MissingField();
  // An unknown kind of loss counts as the worse one, which an operator cannot accept.
  using Loss = OutOfService::Loss;
  const bool last_writes = static_cast<Loss>(record.loss) == Loss::kLastWrites;
  return OutOfService{last_writes ? Loss::kLastWrites : Loss::kRecords, std::move(record.cause)};
}

std::string Encode(const CatalogVersion& version) {
  node_records::CatalogVersion record;
  record.term = version.term;
  record.revision = version.revision;
  return EncodeTaggedRecord(record);
}

Result<CatalogVersion> DecodeCatalogVersion(std::string_view value) {
  node_records::CatalogVersion record;
  RETURN_IF_ERROR(DecodeTaggedRecord(value, record));
  if (!(record.__isset.term && record.__isset.revision)) return MissingField();
  return CatalogVersion{record.term, record.revision};
}

}  // namespace gorgeous::store
