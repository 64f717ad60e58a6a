#include "common/base/file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>

namespace gorgeous {

Result<File> File::Open(const std::string& path, int flags) {
  const int descriptor = open(path.c_str(), flags | O_CLOEXEC, 0644);
  if (descriptor < 0) return SystemError(errno, "cannot open " + path);
  return File(descriptor, path);
}

Result<File> File::Scratch(const std::string& directory) {
  std::string name = "a scratch file in " + directory;
  int descriptor = open(directory.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
  if (descriptor < 0) {  // Not every file system has O_TMPFILE.
    std::string path = directory + "/scratch-XXXXXX";
    descriptor = mkostemp(path.data(), O_CLOEXEC);
    if (descriptor < 0) return SystemError(errno, "cannot create " + name);
    unlink(path.c_str());
  }
  return File(descriptor, std::move(name));
}

Result<File> File::InMemory() {
  const int descriptor = memfd_create("scratch", MFD_CLOEXEC);
  if (descriptor < 0) return SystemError(errno, "cannot create a scratch file in memory");
  return File(descriptor, "a scratch file in memory");
}

File::File(File&& other) noexcept
    : descriptor_(std::exchange(other.descriptor_, -1)), path_(std::move(other.path_)) {}

File& File::operator=(File&& other) noexcept {
  std::swap(descriptor_, other.descriptor_);
  std::swap(path_, other.path_);
  return *this;
}

File::~File() {
  if (descriptor_ >= 0) close(descriptor_);
}

Status File::Read(std::uint64_t offset_bytes, std::span<std::byte> out) const {
  while (!out.empty()) {
    const ssize_t got =
        pread(descriptor_, out.data(), out.size(), static_cast<off_t>(offset_bytes));
    if (got < 0 && errno == EINTR) continue;
    if (got < 0) return SystemError(errno, "cannot read " + path_);
    if (got == 0) return Error(Code::kCorruption, "{} ends before byte {}", path_, offset_bytes);
    out = out.subspan(got);
    offset_bytes += got;
  }
  return {};
}

Status File::Write(std::uint64_t offset_bytes, std::span<const std::byte> bytes) const {
  while (!bytes.empty()) {
    const ssize_t put =
        pwrite(descriptor_, bytes.data(), bytes.size(), static_cast<off_t>(offset_bytes));
    if (put < 0 && errno == EINTR) continue;
    if (put < 0) return SystemError(errno, "cannot write " + path_);
    bytes = bytes.subspan(put);
    offset_bytes += put;
  }
  return {};
}

Status File::WriteBehind(std::uint64_t offset_bytes, std::span<const std::byte> bytes) const {
  RETURN_IF_ERROR(Write(offset_bytes, bytes));
  // Only a hint. Sync reports any error.
  sync_file_range(descriptor_, static_cast<off_t>(offset_bytes), std::ssize(bytes),
                  SYNC_FILE_RANGE_WRITE);
  return {};
}

Status File::Sync() const {
  if (fsync(descriptor_) != 0) return SystemError(errno, "cannot sync " + path_);
  return {};
}

Result<std::uint64_t> File::Size() const {
  struct stat facts {};
  if (fstat(descriptor_, &facts) != 0) return SystemError(errno, "cannot stat " + path_);
  return static_cast<std::uint64_t>(facts.st_size);
}

void File::DropCache() const { posix_fadvise(descriptor_, 0, 0, POSIX_FADV_DONTNEED); }

Result<std::string> ReadSmallFile(const std::string& path) {
  constexpr std::size_t kMaxBytes = 1 << 20;
  ASSIGN_OR_RETURN(const File file, File::Open(path, O_RDONLY));
  std::string text;
  std::array<char, 4096> piece;
  while (text.size() <= kMaxBytes) {
    const ssize_t count = read(file.descriptor(), piece.data(), piece.size());
    if (count == 0) return text;
    if (count > 0) text.append(piece.data(), count);
    if (count < 0 && errno != EINTR) return SystemError(errno, "cannot read " + path);
  }
  return Error(Code::kLimitExceeded, "{} is larger than the limit of 1 MiB", path);
}

Status SyncDirectory(const std::string& directory) {
  ASSIGN_OR_RETURN(const File file, File::Open(directory, O_RDONLY | O_DIRECTORY));
  return file.Sync();
}

}  // namespace gorgeous
