#include "coordinator/records.h"

#include "common/db/record.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::uint8_t kCollectionVersion = 1;
constexpr std::uint8_t kJobVersion = 1;

}  // namespace

std::uint64_t Collection::points() const {
  std::uint64_t total = 0;
  for (const Shard& shard : shards) total += shard.points;
  return total;
}

Status StillImporting(const Collection& collection) {
  return Error(Code::kFailedPrecondition,
               "the import that creates the collection '{}' is still running: wait for it",
               collection.name);
}

std::string Encode(const Collection& collection) {
  db::RecordWriter out;
  out.U8(kCollectionVersion).Text(collection.name).I64(collection.id).VectorSpace(collection.space);
  out.U8(static_cast<std::uint8_t>(collection.id_type));
  out.F64(collection.budget.share).U64(collection.budget.bytes).U8(collection.provisional ? 1 : 0);
  out.U32(static_cast<std::uint32_t>(collection.shards.size()));
  for (const Shard& shard : collection.shards) {
    out.I64(shard.node_id).I64(shard.generation).U64(shard.points).U64(shard.budget_bytes);
  }
  return out.Take();
}

Result<Collection> DecodeCollection(std::string_view value) {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kCollectionVersion));
  Collection collection{.name = in.Text(),
                        .id = in.I64(),
                        .space = in.VectorSpace(),
                        .id_type = static_cast<IdType>(in.U8()),
                        .budget = {in.F64(), in.U64()},
                        .provisional = in.U8() != 0};
  collection.shards.resize(in.Count());
  for (Shard& shard : collection.shards) shard = {in.I64(), in.I64(), in.U64(), in.U64()};
  RETURN_IF_ERROR(in.Finish());
  if (collection.shards.empty()) return Status(Code::kCorruption, "a collection has no shards");
  if (collection.id_type != IdType::kInt64 && collection.id_type != IdType::kString) {
    return Status(Code::kCorruption, "a collection has an unknown id type");
  }
  return collection;
}

std::string Encode(const Job& job) {
  db::RecordWriter out;
  out.U8(kJobVersion).I64(job.id);
  out.U8(static_cast<std::uint8_t>(job.kind)).U8(static_cast<std::uint8_t>(job.state));
  out.Text(job.collection).U64(job.rows).I64(job.started_at_ms).I64(job.ended_at_ms);
  return out.U8(static_cast<std::uint8_t>(job.error.code())).Text(job.error.message()).Take();
}

Result<Job> DecodeJob(std::string_view value) {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kJobVersion));
  Job job{.id = in.I64(),
          .kind = static_cast<JobKind>(in.U8()),
          .state = static_cast<JobState>(in.U8()),
          .collection = in.Text(),
          .rows = in.U64(),
          .started_at_ms = in.I64(),
          .ended_at_ms = in.I64()};
  const auto code = static_cast<Code>(in.U8());
  job.error = {code, in.Text()};
  RETURN_IF_ERROR(in.Finish());
  return job;
}

}  // namespace gorgeous::coordinator
