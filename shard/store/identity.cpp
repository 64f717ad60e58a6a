#include "shard/store/identity.h"

#include "common/base/folder.h"
#include "common/db/record.h"
#include "common/db/sealed.h"

namespace gorgeous::store {
namespace {

constexpr std::string_view kIdentityKey = "!identity";
constexpr const char* kIdentityFile = "/identity";
// Also the version of the folder's layout, and of every key and of the row tables' values.
constexpr std::uint8_t kIdentityVersion = 1;

std::string EncodeIdentity(const Identity& identity) {
  db::RecordWriter out;
  out.U8(kIdentityVersion).I64(identity.node_id).I64(identity.cluster_id).I64(identity.term);
  return out.Take();
}

Result<Identity> DecodeIdentity(std::string_view value) {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kIdentityVersion));
  const Identity identity{in.I64(), in.I64(), in.I64()};
  RETURN_IF_ERROR(in.Finish());
  return identity;
}

}  // namespace

Result<std::optional<Identity>> ReadIdentity(const db::Database& database) {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, database.Get(kIdentityKey));
  if (!value) return std::optional<Identity>();
  ASSIGN_OR_RETURN(const Identity identity, DecodeIdentity(*value));
  return std::optional(identity);
}

db::Change Put(const Identity& identity) {
  return db::Change::Put(std::string(kIdentityKey), EncodeIdentity(identity));
}

Result<Identity> ReadIdentityFile(const std::string& directory) {
  ASSIGN_OR_RETURN(const std::string record, db::ReadSealedFile(directory + kIdentityFile));
  return DecodeIdentity(record);
}

Status WriteIdentityFile(const std::string& directory, const Identity& identity) {
  return ReplaceFile(directory + kIdentityFile, db::Sealed(EncodeIdentity(identity)));
}

}  // namespace gorgeous::store
