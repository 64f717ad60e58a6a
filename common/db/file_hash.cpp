#include "common/db/file_hash.h"

#include <fcntl.h>
#include <xxhash.h>

#include <algorithm>

#include "common/base/file.h"

namespace gorgeous::db {

RunningHash::RunningHash() : state_(XXH3_createState(), XXH3_freeState) {
  if (!state_) throw std::bad_alloc();
  XXH3_64bits_reset(state_.get());
}

void RunningHash::Add(std::string_view bytes) {
  XXH3_64bits_update(state_.get(), bytes.data(), bytes.size());
  size_bytes_ += bytes.size();
}

Extent RunningHash::extent() const { return {size_bytes_, XXH3_64bits_digest(state_.get())}; }

bool IsDamage(const Status& error) {
  // RocksDB's errors come as text, without their number.
  return error.code() == Code::kCorruption ||
         (error.code() == Code::kIoError &&
          error.message().find(std::generic_category().message(EIO)) != std::string::npos);
}

Status VerifyFile(const std::string& path, const Extent& expected, const Pace& pace) {
  constexpr std::uint64_t kReadBytes = 256 << 10;
  ASSIGN_OR_RETURN(const File file, File::Open(path, O_RDONLY));
  ASSIGN_OR_RETURN(const std::uint64_t size, file.Size());
  if (size < expected.size_bytes) {
    return Error(Code::kCorruption, "{} is cut short: it has {} of {} bytes", path, size,
                 expected.size_bytes);
  }
  file.DropCache();
  RunningHash hash;
  std::string bytes;
  for (std::uint64_t at = 0; at < expected.size_bytes; at += kReadBytes) {
    bytes.resize(std::min(kReadBytes, expected.size_bytes - at));
    RETURN_IF_ERROR(file.Read(at, std::as_writable_bytes(std::span(bytes))));
    hash.Add(bytes);
    if (pace) RETURN_IF_ERROR(pace(bytes.size()));
  }
  if (hash.extent().hash == expected.hash) return {};
  return Error(Code::kCorruption, "{}: checksum mismatch", path);
}

}  // namespace gorgeous::db
