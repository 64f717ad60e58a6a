#include "shard/store/manifest.h"

#include "common/db/record.h"

namespace gorgeous::store {
namespace {

constexpr std::uint8_t kManifestVersion = 1;

}  // namespace

std::string RecordKey(char kind, const ReplicaKey& key) {
  return db::RecordWriter().U8(kind).I64(key.collection).U32(key.shard).I64(key.generation).Take();
}

std::string ManifestKey(const ReplicaKey& key) { return RecordKey(kManifestPrefix[0], key); }

Result<ReplicaKey> DecodeManifestKey(std::string_view key) {
  db::RecordReader in(key.substr(kManifestPrefix.size()));
  const ReplicaKey decoded{in.I64(), in.U32(), in.I64()};
  RETURN_IF_ERROR(in.Finish().In("a manifest's key"));
  return decoded;
}

std::string Encode(const Manifest& manifest) {
  db::RecordWriter out;
  out.U8(kManifestVersion).VectorSpace(manifest.schema.space);
  out.U8(static_cast<std::uint8_t>(manifest.schema.id_type));
  out.U64(manifest.flushed.sequence).I64(manifest.flushed.stamp);
  out.F64(manifest.budget.share).U64(manifest.budget.bytes);
  out.U32(static_cast<std::uint32_t>(manifest.segments.size()));
  for (const SegmentEntry& segment : manifest.segments) {
    out.I64(segment.id).U64(segment.rows).U8(segment.has_payloads ? 1 : 0).I64(segment.origin);
  }
  return out.Take();
}

Result<Manifest> DecodeManifest(std::string_view value) {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kManifestVersion).In("its manifest"));
  Manifest manifest{.schema = {in.VectorSpace(), static_cast<IdType>(in.U8())},
                    .flushed = {in.U64(), in.I64()},
                    .budget = {in.F64(), in.U64()}};
  manifest.segments.resize(in.Count());
  for (SegmentEntry& segment : manifest.segments) {
    segment = {in.I64(), in.U64(), in.U8() != 0, in.I64()};
  }
  RETURN_IF_ERROR(in.Finish().In("its manifest"));
  if (manifest.schema.id_type != IdType::kInt64 && manifest.schema.id_type != IdType::kString) {
    return Status(Code::kCorruption, "its manifest has an unknown id type");
  }
  return manifest;
}

}  // namespace gorgeous::store
