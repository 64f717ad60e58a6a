#include "coordinator/records.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "common/db/record.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::uint8_t kCollectionVersion = 1;
constexpr std::uint8_t kJobVersion = 1;
constexpr std::uint8_t kDropsVersion = 1;

}  // namespace

const Copy* Shard::CopyOn(std::int64_t node_id) const {
  const auto found = std::ranges::find(copies, node_id, &Copy::node_id);
  return found == copies.end() ? nullptr : &*found;
}

Copy* Shard::CopyOn(std::int64_t node_id) {
  return const_cast<Copy*>(std::as_const(*this).CopyOn(node_id));
}

const Copy* Shard::ReplacementOf(std::int64_t node_id) const {
  const auto found = std::ranges::find(copies, node_id, &Copy::replaces);
  return found == copies.end() ? nullptr : &*found;
}

std::vector<std::int64_t> Shard::InSync() const {
  std::vector<std::int64_t> nodes;
  for (const Copy& copy : copies) {
    if (copy.in_sync) nodes.push_back(copy.node_id);
  }
  return nodes;
}

std::vector<std::uint32_t> Collection::AllShards() const {
  std::vector<std::uint32_t> numbers(shards.size());
  std::iota(numbers.begin(), numbers.end(), 0);
  return numbers;
}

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
  out.U8(static_cast<std::uint8_t>(collection.partitioning)).U32(collection.replicas);
  out.I64(collection.router_id).U32(static_cast<std::uint32_t>(collection.shards.size()));
  for (const Shard& shard : collection.shards) {
    out.I64(shard.generation).U64(shard.points).U64(shard.budget_bytes).U8(shard.blank ? 1 : 0);
    out.U32(static_cast<std::uint32_t>(shard.copies.size()));
    for (const Copy& copy : shard.copies)
      out.I64(copy.node_id).U8(copy.in_sync ? 1 : 0).I64(copy.replaces);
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
                        .provisional = in.U8() != 0,
                        .partitioning = static_cast<Partitioning>(in.U8()),
                        .replicas = in.U32(),
                        .router_id = in.I64()};
  collection.shards.resize(in.Count());
  for (Shard& shard : collection.shards) {
    shard = {.generation = in.I64(),
             .points = in.U64(),
             .budget_bytes = in.U64(),
             .blank = in.U8() != 0};
    shard.copies.resize(in.Count());
    for (Copy& copy : shard.copies) copy = {in.I64(), in.U8() != 0, in.I64()};
    if (shard.InSync().empty()) return Status(Code::kCorruption, "a shard has no replica in sync");
  }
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
  out.U8(static_cast<std::uint8_t>(job.error.code())).Text(job.error.message());
  const JobGoal& goal = job.goal;
  out.U32(goal.shard).I64(goal.from_node).I64(goal.to_node).U32(goal.shards).U32(goal.replicas);
  return out.U8(static_cast<std::uint8_t>(goal.partitioning)).I64(job.generation).Take();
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
  job.goal = {in.U32(), in.I64(), in.I64(), in.U32(), in.U32(), static_cast<Partitioning>(in.U8())};
  job.generation = in.I64();
  RETURN_IF_ERROR(in.Finish());
  return job;
}

std::string Encode(const DropsByNode& drops) {
  db::RecordWriter out;
  out.U8(kDropsVersion).U32(static_cast<std::uint32_t>(drops.size()));
  for (const auto& [node_id, owed] : drops) {
    out.I64(node_id).U32(static_cast<std::uint32_t>(owed.size()));
    for (const Drop& drop : owed) {
      out.I64(drop.collection_id).U8(drop.generation ? 1 : 0).I64(drop.generation.value_or(0));
      out.U8(drop.shard ? 1 : 0).U32(drop.shard.value_or(0));
    }
  }
  return out.Take();
}

Result<DropsByNode> DecodeDrops(std::string_view value) {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kDropsVersion));
  DropsByNode drops;
  for (std::uint32_t nodes = in.Count(); nodes > 0; --nodes) {
    std::vector<Drop>& owed = drops[in.I64()];
    owed.resize(in.Count());
    for (Drop& drop : owed) {
      drop.collection_id = in.I64();
      const bool has_generation = in.U8() != 0;
      if (const std::int64_t generation = in.I64(); has_generation) drop.generation = generation;
      const bool has_shard = in.U8() != 0;
      if (const std::uint32_t shard = in.U32(); has_shard) drop.shard = shard;
    }
  }
  RETURN_IF_ERROR(in.Finish());
  return drops;
}

}  // namespace gorgeous::coordinator
