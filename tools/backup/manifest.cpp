#include "tools/backup/manifest.h"

#include <limits>
#include <set>

#include "common/db/record.h"
#include "thrift/backup_limits.h"
#include "thrift/convert.h"

namespace gorgeous::backup {
namespace {

constexpr std::int64_t kMaxPartRows = std::numeric_limits<std::uint32_t>::max();

Result<api::CollectionConfig> DecodeConfig(db::RecordReader& in) {
  const Space space = in.VectorSpace();
  const auto id_type = static_cast<IdType>(in.U8());
  const std::uint32_t shards = in.U32();
  const std::uint32_t replicas = in.U32();
  const std::uint8_t partitioning = in.U8();
  const MemoryBudget budget{in.F64(), in.U64()};
  if (!Validate(space).ok() || !Validate(budget, space, 0).ok() ||
      budget.bytes > std::numeric_limits<std::int64_t>::max() ||
      (id_type != IdType::kInt64 && id_type != IdType::kString) || shards < 1 ||
      shards > kMaxShards || replicas < 1 || replicas > kMaxReplicas ||
      (partitioning != api::Partitioning::HASH && partitioning != api::Partitioning::SIMILARITY)) {
    return Status(Code::kCorruption, "no collection can have its settings");
  }
  api::CollectionConfig config = ToApi(space);
  config.__set_id_type(ToApi(id_type));
  config.__set_shards(static_cast<std::int32_t>(shards));
  config.__set_replicas(static_cast<std::int32_t>(replicas));
  config.__set_partitioning(static_cast<api::Partitioning::type>(partitioning));
  config.__set_memory(ToApi(budget));
  return config;
}

Result<std::vector<Part>> DecodeParts(db::RecordReader& in) {
  const std::uint32_t count = in.Count();
  if (count > kMaxBackupParts) {
    return Error(Code::kCorruption, "{} parts are past the limit of {}", count, kMaxBackupParts);
  }
  std::vector<Part> parts;
  std::set<std::int64_t> ids;
  while (parts.size() < count) {
    Part part{static_cast<std::int64_t>(in.U64()), static_cast<std::int64_t>(in.U64()),
              static_cast<std::int64_t>(in.U64()), in.U64()};
    const bool has_bitmap = in.U8() != 0;
    if (const std::uint64_t digest = in.U64(); has_bitmap) part.bitmap_digest = digest;
    if (part.points < 1 || part.points > part.rows || part.rows > kMaxPartRows ||
        !ids.insert(part.id).second) {
      return Error(Code::kCorruption, "its entry for part {} is impossible", parts.size());
    }
    parts.push_back(part);
  }
  return parts;
}

}  // namespace

std::int64_t Manifest::rows() const {
  std::int64_t total = 0;
  for (const Part& part : parts) total += part.rows;
  return total;
}

std::int64_t Manifest::points() const {
  std::int64_t total = 0;
  for (const Part& part : parts) total += part.points;
  return total;
}

Result<std::string> EncodeManifest(const Manifest& manifest) {
  const api::CollectionConfig& config = manifest.config;
  ASSIGN_OR_RETURN(const Space space, SpaceOf(config));
  ASSIGN_OR_RETURN(const MemoryBudget budget, FromApi(config.memory));
  db::RecordWriter out;
  out.Text(manifest.collection).I64(manifest.collection_id).I64(manifest.taken_at_ms);
  out.VectorSpace(space).U8(NumberOf(config.id_type)).U32(config.shards).U32(config.replicas);
  out.U8(NumberOf(config.partitioning)).F64(budget.share).U64(budget.bytes);
  out.U32(manifest.parts.size());
  for (const Part& part : manifest.parts) {
    out.U64(part.id).U64(part.rows).U64(part.points).U64(part.points_digest);
    out.U8(part.bitmap_digest ? 1 : 0).U64(part.bitmap_digest.value_or(0));
  }
  std::string block = out.Take();
  RETURN_IF_ERROR(DecodeManifest(block).status().In("the new manifest"));
  return block;
}

Result<Manifest> DecodeManifest(std::string_view block) {
  db::RecordReader in(block);
  Manifest manifest{.collection = in.Text(), .collection_id = in.I64(), .taken_at_ms = in.I64()};
  if (manifest.collection.size() > kMaxNameLength) {
    return Status(Code::kCorruption, "its collection's name is too long");
  }
  ASSIGN_OR_RETURN(manifest.config, DecodeConfig(in));
  ASSIGN_OR_RETURN(manifest.parts, DecodeParts(in));
  RETURN_IF_ERROR(in.Finish());
  return manifest;
}

}  // namespace gorgeous::backup
