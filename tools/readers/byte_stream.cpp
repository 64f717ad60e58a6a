#include "tools/readers/byte_stream.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>
#include <zlib.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "common/base/clock.h"
#include "common/vector/space.h"

namespace gorgeous::readers {
namespace {

constexpr std::size_t kPackedChunkBytes = 128 << 10;
// zlib counts in 32 bits.
constexpr std::size_t kMaxInflateBytes = 1 << 30;
constexpr int kGzipOnlyWindowBits = MAX_WBITS + 16;

bool IsGzip(std::string_view path, std::string_view start) {
  if (!start.starts_with("\x1f\x8b\x08")) return false;
  if (path.ends_with(".gz") || path.ends_with(".GZ") || start.size() < 8) return true;
  // An .fbin of 559,903 rows starts with gzip's magic number too. The next field tells them apart:
  // it is a dimension there, and a time in gzip.
  std::uint32_t time_or_dimension = 0;
  std::memcpy(&time_or_dimension, start.data() + 4, sizeof(time_or_dimension));
  return time_or_dimension == 0 || time_or_dimension > kMaxDimension;
}

}  // namespace

struct ByteStream::Inflater {
  ~Inflater() { inflateEnd(&state); }

  void Offer(std::size_t bytes) {
    state.next_in = reinterpret_cast<Bytef*>(packed.data());
    state.avail_in = bytes;
  }

  z_stream state{};
  std::string packed;
  // Several gzip members may follow each other; the file may end only between two.
  bool between_members = false;
};

ByteStream::ByteStream() = default;
ByteStream::~ByteStream() = default;

Result<std::unique_ptr<ByteStream>> ByteStream::Open(const std::string& path) {
  if (path == "-") return Of(File(), "standard input");
  ASSIGN_OR_RETURN(File file, File::Open(path, O_RDONLY));
  return Of(std::move(file), path);
}

Result<std::unique_ptr<ByteStream>> ByteStream::Of(File file, std::string name, bool as_pipe) {
  std::unique_ptr<ByteStream> stream(new ByteStream());
  stream->name_ = std::move(name);
  stream->descriptor_ = std::max(file.descriptor(), STDIN_FILENO);
  stream->file_ = std::move(file);
  if (!as_pipe && stream->file_.descriptor() >= 0) RETURN_IF_ERROR(stream->Measure());
  RETURN_IF_ERROR(stream->DetectGzip().In(stream->name()));
  return stream;
}

std::unique_ptr<ByteStream> ByteStream::OfPipe(int descriptor, std::string name,
                                               std::function<Status()> at_end) {
  std::unique_ptr<ByteStream> stream(new ByteStream());
  stream->name_ = std::move(name);
  stream->descriptor_ = descriptor;
  stream->at_end_ = std::move(at_end);
  return stream;
}

Status ByteStream::Measure() {
  struct stat facts {};
  if (fstat(descriptor_, &facts) != 0) return SystemError(errno, "cannot stat " + name_);
  if (S_ISDIR(facts.st_mode)) {
    return Error(Code::kInvalidArgument, "{} is a folder: name the files in it", name_);
  }
  if (S_ISREG(facts.st_mode)) file_bytes_ = facts.st_size;
  return {};
}

Status ByteStream::DetectGzip() {
  ASSIGN_OR_RETURN(const std::string_view start, Peek(8));
  if (!IsGzip(name_, start)) return {};
  inflater_ = std::make_unique<Inflater>();
  if (inflateInit2(&inflater_->state, kGzipOnlyWindowBits) != Z_OK) {
    return {Code::kInternal, "cannot start zlib"};
  }
  inflater_->packed = std::exchange(peeked_, {});
  inflater_->Offer(inflater_->packed.size());
  return {};
}

Result<std::size_t> ByteStream::Read(std::span<char> out) {
  const std::size_t early = peeked_.copy(out.data(), out.size());
  peeked_.erase(0, early);
  ASSIGN_OR_RETURN(const std::size_t rest, ReadPastPeeked(out.subspan(early)));
  return early + rest;
}

Result<std::size_t> ByteStream::ReadSome(std::span<char> out) {
  if (!peeked_.empty()) return Read(out.first(std::min(out.size(), peeked_.size())));
  return inflater_ ? Inflate(out) : ReadOnce(out);
}

bool ByteStream::WaitForBytes(Clock::time_point deadline) const {
  if (!peeked_.empty() || inflater_) return true;
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now());
  pollfd wanted{.fd = descriptor_, .events = POLLIN};
  return poll(&wanted, 1, static_cast<int>(std::max<std::int64_t>(left.count(), 0))) > 0;
}

Result<std::string_view> ByteStream::Peek(std::size_t bytes) {
  if (peeked_.size() < bytes) {
    std::string more(bytes - peeked_.size(), '\0');
    ASSIGN_OR_RETURN(const std::size_t got, ReadPastPeeked(more));
    peeked_.append(more, 0, got);
  }
  return std::string_view(peeked_).substr(0, bytes);
}

Status ByteStream::Spool(std::uint64_t bytes) {
  const char* const variable = std::getenv("TMPDIR");
  const std::string folder = variable != nullptr && *variable != 0 ? variable : "/var/tmp";
  ASSIGN_OR_RETURN(File copy, File::Scratch(folder));
  struct statvfs disk {};
  if (fstatvfs(copy.descriptor(), &disk) == 0 && bytes / disk.f_frsize >= disk.f_bavail) {
    return Error(Code::kDiskFull,
                 "{} has no space for the copy of {} bytes that this format needs when it is "
                 "gzipped or piped: unpack it into a file, or set TMPDIR",
                 folder, bytes);
  }
  std::string chunk(kPackedChunkBytes, '\0');
  std::uint64_t copied = 0;
  for (std::size_t got = chunk.size(); got == chunk.size() && copied <= bytes; copied += got) {
    ASSIGN_OR_RETURN(got, Read(chunk));
    RETURN_IF_ERROR(copy.Write(copied, std::as_bytes(std::span(chunk).first(got))));
  }
  file_ = std::move(copy);
  descriptor_ = file_.descriptor();
  file_bytes_ = copied;
  file_offset_bytes_ = 0;
  inflater_.reset();
  return {};
}

std::optional<std::uint64_t> ByteStream::remaining_bytes() const {
  if (inflater_ || !file_bytes_) return std::nullopt;
  return *file_bytes_ - std::min(*file_bytes_, file_offset_bytes_) + peeked_.size();
}

Status ByteStream::ReadAhead(std::uint64_t offset_bytes, std::span<char> out) const {
  return file_.Read(file_offset_bytes_ - peeked_.size() + offset_bytes,
                    std::as_writable_bytes(out));
}

double ByteStream::progress() const {
  if (file_bytes_.value_or(0) == 0) return 0;
  return static_cast<double>(file_offset_bytes_) / static_cast<double>(*file_bytes_);
}

Result<std::size_t> ByteStream::ReadPastPeeked(std::span<char> out) {
  return inflater_ ? Inflate(out) : ReadFile(out);
}

Result<std::size_t> ByteStream::ReadOnce(std::span<char> out) {
  const ssize_t got = read(descriptor_, out.data(), out.size());
  // EINTR is an error too: a signal interrupts only a stalled pipe, and means that the user wants
  // to stop.
  if (got < 0) return SystemError(errno, "cannot read");
  if (got == 0 && at_end_) RETURN_IF_ERROR(at_end_());
  file_offset_bytes_ += got;
  return static_cast<std::size_t>(got);
}

Result<std::size_t> ByteStream::ReadFile(std::span<char> out) {
  std::size_t filled = 0;
  while (filled < out.size()) {
    ASSIGN_OR_RETURN(const std::size_t got, ReadOnce(out.subspan(filled)));
    if (got == 0) break;
    filled += got;
  }
  return filled;
}

Result<std::size_t> ByteStream::Inflate(std::span<char> out) {
  z_stream& state = inflater_->state;
  std::size_t filled = 0;
  while (filled < out.size()) {
    if (state.avail_in == 0) {
      inflater_->packed.resize(kPackedChunkBytes);
      ASSIGN_OR_RETURN(const std::size_t got, ReadFile(inflater_->packed));
      if (got == 0 && inflater_->between_members) break;
      inflater_->Offer(got);
    }
    const std::size_t capacity = std::min(out.size() - filled, kMaxInflateBytes);
    state.next_out = reinterpret_cast<Bytef*>(out.data() + filled);
    state.avail_out = capacity;
    const int outcome = inflate(&state, Z_NO_FLUSH);
    filled += capacity - state.avail_out;
    if (outcome == Z_BUF_ERROR) {
      return Status(Code::kCorruption, "the file is truncated: its gzip data ends early");
    }
    if (outcome != Z_OK && outcome != Z_STREAM_END) {
      return Error(Code::kCorruption, "the gzip data is damaged: {}",
                   state.msg != nullptr ? state.msg : zError(outcome));
    }
    inflater_->between_members = outcome == Z_STREAM_END;
    if (inflater_->between_members) inflateReset(&state);
  }
  return filled;
}

}  // namespace gorgeous::readers
