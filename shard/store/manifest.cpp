#include "shard/store/manifest.h"

#include "common/db/record.h"

namespace gorgeous::store {
namespace {

constexpr std::uint8_t kManifestVersion = 1;

void WriteGeneration(db::RecordWriter& out, const GenerationEntry& generation) {
  out.I64(generation.number).F64(generation.budget.share).U64(generation.budget.bytes);
  out.U32(static_cast<std::uint32_t>(generation.segments.size()));
  for (const SegmentEntry& segment : generation.segments) {
    out.I64(segment.id).U64(segment.rows).U8(segment.has_payloads ? 1 : 0);
  }
}

GenerationEntry ReadGeneration(db::RecordReader& in) {
  GenerationEntry generation{.number = in.I64(), .budget = {in.F64(), in.U64()}};
  generation.segments.resize(in.Count());
  for (SegmentEntry& segment : generation.segments) segment = {in.I64(), in.U64(), in.U8() != 0};
  return generation;
}

}  // namespace

std::string ManifestKey(const ReplicaKey& key) {
  return db::RecordWriter().U8(kManifestPrefix[0]).I64(key.collection).U32(key.shard).Take();
}

Result<ReplicaKey> DecodeManifestKey(std::string_view key) {
  db::RecordReader in(key.substr(kManifestPrefix.size()));
  const ReplicaKey decoded{in.I64(), in.U32()};
  RETURN_IF_ERROR(in.Finish().In("a manifest's key"));
  return decoded;
}

std::string Encode(const Manifest& manifest) {
  db::RecordWriter out;
  out.U8(kManifestVersion).VectorSpace(manifest.schema.space);
  out.U8(static_cast<std::uint8_t>(manifest.schema.id_type)).U64(manifest.flushed_sequence);
  WriteGeneration(out, manifest.current);
  out.U8(manifest.prepared ? 1 : 0);
  if (manifest.prepared) WriteGeneration(out, *manifest.prepared);
  return out.Take();
}

Result<Manifest> DecodeManifest(std::string_view value) {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kManifestVersion).In("its manifest"));
  Manifest manifest{{in.VectorSpace(), static_cast<IdType>(in.U8())}, in.U64(), ReadGeneration(in)};
  if (in.U8() != 0) manifest.prepared = ReadGeneration(in);
  RETURN_IF_ERROR(in.Finish().In("its manifest"));
  if (manifest.schema.id_type != IdType::kInt64 && manifest.schema.id_type != IdType::kString) {
    return Status(Code::kCorruption, "its manifest has an unknown id type");
  }
  return manifest;
}

}  // namespace gorgeous::store
