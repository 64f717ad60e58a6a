#include "tools/backup/block_file.h"

#include <fcntl.h>
#include <unistd.h>
#include <xxhash.h>

#include <cerrno>
#include <cstdio>

#include "common/db/record.h"

namespace gorgeous::backup {
namespace {

constexpr std::string_view kMagic = "GORGBKUP";
constexpr std::size_t kHeaderBytes = 24;  // Before its checksum.

std::uint64_t Checksum(std::string_view bytes, std::uint64_t previous) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), previous);
}

std::string HeaderOf(FileKind kind, std::int64_t part_id) {
  db::RecordWriter out;
  out.U32(kFormatVersion).U32(static_cast<std::uint32_t>(kind));
  return std::string(kMagic) + out.U64(static_cast<std::uint64_t>(part_id)).Take();
}

}  // namespace

BlockWriter::BlockWriter(std::string draft_path, FileKind kind, std::int64_t part_id)
    : draft_path_(std::move(draft_path)),
      header_(HeaderOf(kind, part_id)),
      checksum_(Checksum(header_, 0)) {}

BlockWriter::~BlockWriter() { unlink(draft_path_.c_str()); }

Status BlockWriter::Write(std::string_view bytes) {
  const std::uint64_t at = std::exchange(size_bytes_, size_bytes_ + bytes.size());
  return file_->Write(at, std::as_bytes(std::span(bytes)));
}

Status BlockWriter::WriteBlock(std::string_view block) {
  if (!file_) {
    // Do not overwrite a draft that a crash left: a copy of the folder may hold a hard link to it.
    unlink(draft_path_.c_str());
    ASSIGN_OR_RETURN(file_, File::Open(draft_path_, O_WRONLY | O_CREAT | O_EXCL));
    RETURN_IF_ERROR(Write(header_ + db::RecordWriter().U64(checksum_).Take()));
  }
  checksum_ = Checksum(block, checksum_);
  return Write(db::RecordWriter().Text(block).U64(checksum_).Take());
}

Status BlockWriter::Append(std::string_view block) {
  if (!block.empty() && block.size() <= kMaxBlockBytes) return WriteBlock(block);
  return Error(Code::kLimitExceeded, "a block of a backup has {} bytes, but must have 1 to {}",
               block.size(), kMaxBlockBytes);
}

Result<std::uint64_t> BlockWriter::Finish() {
  RETURN_IF_ERROR(WriteBlock({}));
  RETURN_IF_ERROR(file_->Sync());
  file_->DropCache();
  return checksum_;
}

Status BlockWriter::Publish(const std::string& path) const {
  if (std::rename(draft_path_.c_str(), path.c_str()) == 0) return {};
  return SystemError(errno, "cannot write " + path);
}

Result<BlockReader> BlockReader::Open(const std::string& path, FileKind kind, std::int64_t part_id,
                                      std::optional<std::uint64_t> digest) {
  // Without O_NONBLOCK, opening would hang if a named pipe had taken the file's place.
  Result<File> file = File::Open(path, O_RDONLY | O_NONBLOCK);
  if (file.status().code() == Code::kNotFound) {
    return Error(Code::kCorruption, "{} is missing", path);
  }
  RETURN_IF_ERROR(file.status());
  ASSIGN_OR_RETURN(const std::uint64_t size_bytes, file->Size());
  BlockReader reader(*std::move(file), size_bytes, digest);
  RETURN_IF_ERROR(reader.ReadHeader(kind, part_id));
  return reader;
}

Status BlockReader::ReadHeader(FileKind kind, std::int64_t part_id) {
  ASSIGN_OR_RETURN(const std::string header, Read(kHeaderBytes));
  ASSIGN_OR_RETURN(const std::string stored, Read(sizeof(checksum_)));
  checksum_ = Checksum(header, 0);
  if (!header.starts_with(kMagic)) return Damaged("it does not start as a file of a backup does");
  if (db::RecordReader(stored).U64() != checksum_) return Damaged("checksum mismatch");
  const std::uint32_t version =
      db::RecordReader(std::string_view(header).substr(kMagic.size())).U32();
  if (version != kFormatVersion) {
    return Error(Code::kFailedPrecondition,
                 "{} has format version {}, but this program reads version {}", file_.path(),
                 version, kFormatVersion);
  }
  return header == HeaderOf(kind, part_id) ? Status() : Damaged("it is another file of a backup");
}

Result<std::string> BlockReader::Read(std::uint64_t count_bytes) {
  if (count_bytes > size_bytes_ - offset_bytes_) {
    return Damaged(fmt::format("it ends early, after {} bytes", size_bytes_));
  }
  std::string bytes(count_bytes, '\0');
  RETURN_IF_ERROR(file_.Read(offset_bytes_, std::as_writable_bytes(std::span(bytes))));
  offset_bytes_ += count_bytes;
  return bytes;
}

Result<std::string> BlockReader::Next() {
  block_offset_bytes_ = offset_bytes_;
  ASSIGN_OR_RETURN(const std::string prefix, Read(sizeof(std::uint32_t)));
  const std::uint32_t length = db::RecordReader(prefix).U32();
  if (length > kMaxBlockBytes) {
    return Damaged(
        fmt::format("a block of {} bytes is past the limit of {}", length, kMaxBlockBytes));
  }
  ASSIGN_OR_RETURN(std::string block, Read(length));
  ASSIGN_OR_RETURN(const std::string stored, Read(sizeof(checksum_)));
  checksum_ = Checksum(block, checksum_);
  if (db::RecordReader(stored).U64() != checksum_) return Damaged("checksum mismatch");
  if (length > 0) return block;
  if (offset_bytes_ != size_bytes_) return Damaged("more bytes follow its end");
  if (digest_ && checksum_ != *digest_) return Damaged("it is not the file that its name says");
  return block;
}

Status BlockReader::Damaged(std::string_view why) const {
  return Error(Code::kCorruption, "{} is damaged in the block at byte {}: {}", file_.path(),
               block_offset_bytes_, why);
}

}  // namespace gorgeous::backup
