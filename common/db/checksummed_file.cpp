#include "common/db/checksummed_file.h"

#include <xxhash.h>

#include "common/base/file.h"
#include "common/db/record.h"

namespace gorgeous::db {

std::string WithChecksum(std::string record) {
  record += RecordWriter().U64(XXH3_64bits(record.data(), record.size())).Take();
  return record;
}

Result<std::string> ReadChecksummedFile(const std::string& path) {
  ASSIGN_OR_RETURN(const std::string bytes, ReadSmallFile(path));
  if (bytes.size() >= sizeof(std::uint64_t)) {
    std::string record = bytes.substr(0, bytes.size() - sizeof(std::uint64_t));
    if (WithChecksum(record) == bytes) return record;
  }
  return Error(Code::kCorruption, "{}: checksum mismatch", path);
}

}  // namespace gorgeous::db
