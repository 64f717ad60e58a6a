#include "shard/store/manifest.h"

#include "common/db/record.h"

namespace gorgeous::store {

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

}  // namespace gorgeous::store
