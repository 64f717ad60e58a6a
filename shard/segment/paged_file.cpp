#include "shard/segment/paged_file.h"

#include <fcntl.h>
#include <sys/uio.h>
#include <xxhash.h>

#include <algorithm>
#include <cstring>

#include "common/base/background.h"
#include "common/process/random_id.h"

namespace gorgeous::segment {
namespace {

constexpr std::size_t kChecksumBytes = kFilePageBytes - kPageStreamBytes;
constexpr std::uint64_t kPagesPerStep = 64;
// A directory holds little more than a dictionary, or the names of a filter's fields.
constexpr std::uint64_t kMaxDirectoryBytes = 16 << 20;

std::uint64_t PagesFor(std::uint64_t stream_bytes) {
  return (stream_bytes + kPageStreamBytes - 1) / kPageStreamBytes;
}

// The header's page comes before the stream's first.
std::uint64_t OffsetOfPage(std::uint64_t page) { return (page + 1) * kFilePageBytes; }

std::uint64_t PageChecksum(const char* page, std::uint64_t seed) {
  return XXH3_64bits(page + kChecksumBytes, kPageStreamBytes) ^ seed;
}

void SealPage(char* page, std::uint64_t seed) {
  const std::uint64_t checksum = PageChecksum(page, seed);
  std::memcpy(page, &checksum, kChecksumBytes);
}

bool IsPageIntact(const char* page, std::uint64_t seed) {
  const std::uint64_t checksum = PageChecksum(page, seed);
  return std::memcmp(page, &checksum, kChecksumBytes) == 0;
}

Result<PagedFileHeader> ReadPagedHeader(const File& file, const Magic& magic) {
  std::array<char, kFilePageBytes> page{};
  RETURN_IF_ERROR(file.Read(0, std::as_writable_bytes(std::span(page))));
  PagedFileHeader header;
  std::memcpy(&header, page.data(), sizeof(header));
  const std::string& path = file.path();
  if (!IsPageIntact(page.data(), 0)) {
    return Error(Code::kCorruption, "{}: header: checksum mismatch", path);
  }
  if (header.magic != magic) return Error(Code::kCorruption, "{} is a file of another kind", path);
  if (header.version != PagedFileHeader::kVersion) {
    return Error(Code::kFailedPrecondition,
                 "{} has format version {}, but this program reads version {}: upgrade it", path,
                 header.version, PagedFileHeader::kVersion);
  }
  ASSIGN_OR_RETURN(const std::uint64_t file_bytes, file.Size());
  if (header.stream_bytes > file_bytes ||
      OffsetOfPage(PagesFor(header.stream_bytes)) > file_bytes) {
    return Error(Code::kCorruption, "{} is cut short: it has {} bytes", path, file_bytes);
  }
  if (header.directory_offset > header.stream_bytes ||
      header.stream_bytes - header.directory_offset > kMaxDirectoryBytes) {
    return Error(Code::kCorruption, "{}: header: impossible sizes", path);
  }
  return header;
}

bool ReadIfCached(const File& file, std::uint64_t offset, std::span<std::byte> out) {
  const iovec place{out.data(), out.size()};
  return preadv2(file.descriptor(), &place, 1, static_cast<off_t>(offset), RWF_NOWAIT) ==
         std::ssize(out);
}

}  // namespace

Result<std::unique_ptr<const PagedFile>> PagedFile::Open(const std::string& path,
                                                         const Magic& magic) {
  ASSIGN_OR_RETURN(File file, File::Open(path, O_RDONLY));
  // Most reads want one page, and those that want more read ahead by themselves.
  posix_fadvise(file.descriptor(), 0, 0, POSIX_FADV_RANDOM);
  ASSIGN_OR_RETURN(const PagedFileHeader header, ReadPagedHeader(file, magic));
  return std::make_unique<const PagedFile>(std::move(file), header);
}

std::uint64_t PagedFile::file_bytes() const { return OffsetOfPage(PagesFor(stream_bytes())); }

Status PagedFile::ReadPages(std::uint64_t first, std::uint64_t count, std::string& out,
                            const std::function<void()>& before_wait) const {
  const std::size_t start = out.size();
  out.resize(start + count * kFilePageBytes);
  const std::span<std::byte> pages = std::as_writable_bytes(std::span(out)).subspan(start);
  Status outcome;
  if (!before_wait || !ReadIfCached(file_, OffsetOfPage(first), pages)) {
    if (before_wait) before_wait();
    outcome = file_.Read(OffsetOfPage(first), pages);
  }
  for (std::uint64_t i = 0; i < count && outcome.ok(); ++i) {
    const char* page = &out[start + i * kFilePageBytes];
    if (!IsPageIntact(page, header_.salt + first + i)) {
      outcome = Error(Code::kCorruption, "{}: page {}: checksum mismatch", path(), first + i + 1);
    }
    std::memmove(&out[start + i * kPageStreamBytes], page + kChecksumBytes, kPageStreamBytes);
  }
  out.resize(start + (outcome.ok() ? count * kPageStreamBytes : 0));
  return outcome;
}

Result<std::string> PagedFile::Read(std::uint64_t offset, std::uint64_t size_bytes) const {
  if (offset > stream_bytes() || size_bytes > stream_bytes() - offset) return Malformed("offset");
  const std::uint64_t first = offset / kPageStreamBytes;
  std::string bytes;
  RETURN_IF_ERROR(ReadPages(first, PagesFor(offset + size_bytes) - first, bytes));
  return bytes.substr(offset % kPageStreamBytes, size_bytes);
}

Result<std::string> PagedFile::ReadDirectory() const {
  return Read(header_.directory_offset, stream_bytes() - header_.directory_offset);
}

void PagedFile::Prefetch(std::uint64_t begin, std::uint64_t last) const {
  const std::uint64_t from = OffsetOfPage(begin / kPageStreamBytes);
  posix_fadvise(file_.descriptor(), static_cast<off_t>(from),
                static_cast<off_t>(OffsetOfPage(last / kPageStreamBytes + 1) - from),
                POSIX_FADV_WILLNEED);
}

Status PagedFile::Verify(const Throttle& throttle) const {
  // The descriptor in use would hide that the file has been removed or replaced.
  ASSIGN_OR_RETURN(File named, File::Open(path(), O_RDONLY));
  named.DropCache();
  ASSIGN_OR_RETURN(const PagedFileHeader stored, ReadPagedHeader(named, header_.magic));
  if (stored != header_) return Error(Code::kCorruption, "{} has been replaced", path());
  const PagedFile again(std::move(named), header_);
  const std::uint64_t pages = PagesFor(stream_bytes());
  std::string bytes;
  for (std::uint64_t first = 0; first < pages; first += kPagesPerStep) {
    const std::uint64_t count = std::min(kPagesPerStep, pages - first);
    bytes.clear();
    RETURN_IF_ERROR(again.ReadPages(first, count, bytes));
    if (throttle) RETURN_IF_ERROR(throttle(count * kFilePageBytes));
  }
  return {};
}

Status PagedFile::Malformed(std::string_view what) const {
  return Error(Code::kCorruption, "{}: invalid {}", path(), what);
}

Result<PagedFileWriter> PagedFileWriter::Create(const std::string& path, const Magic& magic) {
  ASSIGN_OR_RETURN(File file, File::Open(path, O_RDWR | O_CREAT | O_EXCL));
  return PagedFileWriter(std::move(file), magic, true);
}

Result<PagedFileWriter> PagedFileWriter::Scratch(const std::string& folder) {
  ASSIGN_OR_RETURN(File file, File::Scratch(folder));
  return PagedFileWriter(std::move(file), {}, false);
}

PagedFileWriter::PagedFileWriter(File file, const Magic& magic, bool durable)
    : file_(std::move(file)),
      header_{.magic = magic, .salt = static_cast<std::uint64_t>(RandomId())},
      durable_(durable) {}

void PagedFileWriter::Append(std::string_view bytes) {
  header_.stream_bytes += bytes.size();
  while (!bytes.empty()) {
    if (buffer_.size() % kFilePageBytes == 0) buffer_.append(kChecksumBytes, '\0');
    const std::string_view part = bytes.substr(0, kFilePageBytes - buffer_.size() % kFilePageBytes);
    buffer_ += part;
    bytes.remove_prefix(part.size());
    if (buffer_.size() == kPagesPerStep * kFilePageBytes) WriteWholePages();
  }
}

void PagedFileWriter::Drain() {
  WriteWholePages();
  buffer_.shrink_to_fit();
}

void PagedFileWriter::WriteWholePages() {
  OfferCore();
  const std::size_t count = buffer_.size() / kFilePageBytes;
  if (count == 0) return;
  for (std::size_t i = 0; i < count; ++i)
    SealPage(&buffer_[i * kFilePageBytes], header_.salt + written_pages_ + i);
  const auto pages = std::as_bytes(std::span(buffer_)).first(count * kFilePageBytes);
  const std::uint64_t offset = OffsetOfPage(written_pages_);
  if (status_.ok())
    status_ = durable_ ? file_.WriteBehind(offset, pages) : file_.Write(offset, pages);
  written_pages_ += count;
  buffer_.erase(0, pages.size());
}

Result<std::unique_ptr<const PagedFile>> PagedFileWriter::Finish(std::string_view directory) && {
  header_.directory_offset = position();
  Append(directory);
  buffer_.resize((PagesFor(position()) - written_pages_) * kFilePageBytes);
  WriteWholePages();
  RETURN_IF_ERROR(status_);
  std::array<char, kFilePageBytes> page{};
  std::memcpy(page.data(), &header_, sizeof(header_));
  SealPage(page.data(), 0);
  std::memcpy(&header_.checksum, page.data(), kChecksumBytes);
  RETURN_IF_ERROR(file_.Write(0, std::as_bytes(std::span(page))));
  if (durable_) RETURN_IF_ERROR(file_.Sync());
  return std::make_unique<const PagedFile>(std::move(file_), header_);
}

}  // namespace gorgeous::segment
