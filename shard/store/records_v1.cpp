#include "shard/store/records_v1.h"

#include "common/db/record.h"
#include "thrift/tagged_record.h"

namespace gorgeous::store::v1 {

Result<Identity> DecodeIdentity(std::string_view value) {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kPositionalRecordVersion));
  const Identity identity{in.I64(), in.I64(), in.I64(), kFirstFeatureLevel};
  RETURN_IF_ERROR(in.Finish());
  return identity;
}

Result<Manifest> DecodeManifest(std::string_view value) {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kPositionalRecordVersion));
  Manifest manifest{.schema = {in.VectorSpace(), static_cast<IdType>(in.U8())},
                    .flushed = {in.U64(), in.I64()},
                    .budget = {in.F64(), in.U64()}};
  manifest.segments.resize(in.Count());
  for (SegmentEntry& segment : manifest.segments) {
    segment = {in.I64(), in.U64(), in.U8() != 0, in.I64()};
  }
  RETURN_IF_ERROR(in.Finish());
  return manifest;
}

Result<LogEntry> DecodeLogEntry(std::string_view value, std::uint64_t sequence) {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kPositionalRecordVersion));
  LogEntry entry{.previous = {sequence - 1, in.I64()}, .stamp = in.I64()};
  entry.mutations.resize(in.Count());
  for (auto& [point, operation] : entry.mutations) {
    point.vector = in.Text();
    point.payload = in.Text();
    point.key = in.Text();
    operation = point.vector.empty() ? Operation::kDelete : Operation::kPut;
  }
  entry.migration_number = in.I64();
  entry.migrated.resize(in.Count());
  for (std::uint32_t& index : entry.migrated) index = in.U32();
  RETURN_IF_ERROR(in.Finish());
  return entry;
}

Result<MigrationIntents> DecodeMigrationIntents(std::string_view value) {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kPositionalRecordVersion));
  MigrationIntents intents{.number = in.I64()};
  intents.keys.resize(in.Count());
  for (std::string& key : intents.keys) key = in.Text();
  RETURN_IF_ERROR(in.Finish());
  return intents;
}

Result<OutOfService> DecodeOutOfService(std::string_view value) {
  using Loss = OutOfService::Loss;
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kPositionalRecordVersion));
  OutOfService record{in.U8() == 1 ? Loss::kLastWrites : Loss::kRecords, in.Text()};
  RETURN_IF_ERROR(in.Finish());
  return record;
}

}  // namespace gorgeous::store::v1
