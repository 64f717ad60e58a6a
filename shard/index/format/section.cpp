#include "shard/index/format/section.h"

#include <xxhash.h>

#include <algorithm>
#include <cmath>

#include "common/vector/space.h"

namespace gorgeous {
namespace {

constexpr std::size_t kChunkBytes = 256 << 10;

// Each chunk's hash seeds the next.
Result<std::uint64_t> Checksum(const File& file, const Section& section) {
  std::vector<std::byte> chunk;
  std::uint64_t checksum = 0;
  for (std::uint64_t at = 0; at < section.size_bytes; at += kChunkBytes) {
    chunk.resize(std::min<std::uint64_t>(kChunkBytes, section.size_bytes - at));
    RETURN_IF_ERROR(file.Read(section.offset_bytes + at, chunk));
    checksum = XXH3_64bits_withSeed(chunk.data(), chunk.size(), checksum);
  }
  return checksum;
}

}  // namespace

void SectionWriter::PutBytes(std::span<const std::byte> bytes) {
  while (!bytes.empty()) {
    const auto part = bytes.first(std::min(bytes.size(), kChunkBytes - buffer_.size()));
    buffer_.insert(buffer_.end(), part.begin(), part.end());
    bytes = bytes.subspan(part.size());
    if (buffer_.size() == kChunkBytes) Flush();
  }
}

void SectionWriter::Flush() {
  if (buffer_.empty()) return;
  if (status_.ok()) status_ = file_.Write(section_.end_bytes(), buffer_);
  section_.checksum = XXH3_64bits_withSeed(buffer_.data(), buffer_.size(), section_.checksum);
  section_.size_bytes += buffer_.size();
  buffer_.clear();
}

Result<Section> SectionWriter::Finish() {
  Flush();
  RETURN_IF_ERROR(status_);
  return section_;
}

Result<SectionReader> SectionReader::Open(const File& file, const Section& section) {
  ASSIGN_OR_RETURN(const std::uint64_t checksum, Checksum(file, section));
  if (checksum != section.checksum) {
    return Error(Code::kCorruption, "{}: bytes {} to {}: checksum mismatch", file.path(),
                 section.offset_bytes, section.end_bytes());
  }
  return SectionReader(file, section);
}

Status SectionReader::GetCoordinates(std::vector<float>& values) {
  RETURN_IF_ERROR(GetArray(values));
  const auto is_valid = [](float value) { return std::abs(value) <= 4 * kMaxMagnitude; };
  return Expect(std::ranges::all_of(values, is_valid), "coordinate");
}

Status SectionReader::Expect(bool holds, const char* what) const {
  if (holds) return {};
  return Error(Code::kCorruption, "{}: near byte {}: invalid {}", file_->path(), at_bytes_, what);
}

Status SectionReader::GetBytes(std::span<std::byte> out) {
  RETURN_IF_ERROR(Expect(out.size() <= end_bytes_ - at_bytes_, "section length"));
  RETURN_IF_ERROR(file_->Read(at_bytes_, out));
  at_bytes_ += out.size();
  return {};
}

}  // namespace gorgeous
