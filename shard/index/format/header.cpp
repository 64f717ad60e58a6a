#include "shard/index/format/header.h"

#include <xxhash.h>

#include <cstring>

#include "shard/index/build.h"
#include "shard/index/format/block.h"

namespace gorgeous {
namespace {

std::uint64_t Checksum(const SegmentHeader& header) {
  return XXH3_64bits(&header, offsetof(SegmentHeader, checksum));
}

bool IsValid(const Region& region, const SegmentHeader& header) {
  const std::uint64_t pages = header.resident.offset_bytes / kPageBytes;
  return region.block_pages >= 1 && region.block_pages <= kMaxBlockPages &&
         region.vertices_per_block >= 1 &&
         region.vertices_per_block <=
             VerticesThatFit(region.block_bytes(), region.vector_bytes, 0) &&
         region.first_page <= pages && region.PageOf(region.Blocks(header.rows)) <= pages;
}

bool IsValid(const SegmentHeader& header) {
  return Validate(header.space()).ok() && Validate(header.stored_space()).ok() &&
         header.layout >= Layout::kReplicated && header.layout <= Layout::kSeparated &&
         header.rows <= kMaxSegmentRows && header.degree <= kMaxDegree &&
         header.vectors.vector_bytes == header.stored_space().vector_bytes() &&
         (header.lists == header.vectors || header.lists.vector_bytes == 0) &&
         IsValid(header.vectors, header) && IsValid(header.lists, header);
}

}  // namespace

Status WriteHeader(const File& file, SegmentHeader header) {
  header.checksum = Checksum(header);
  std::array<std::byte, kPageBytes> page{};
  std::memcpy(page.data(), &header, sizeof(header));
  return file.Write(0, page);
}

Result<SegmentHeader> ReadHeader(const File& file) {
  SegmentHeader header;
  RETURN_IF_ERROR(file.Read(0, std::as_writable_bytes(std::span(&header, 1))));
  const std::string& path = file.path();
  if (header.magic != kSegmentMagic) return Error(Code::kCorruption, "{} is not a segment", path);
  if (header.version < kFirstSegmentVersion || header.version > kSegmentVersion) {
    return Error(Code::kFailedPrecondition,
                 "{} has format version {}, but this program reads up to version {}: upgrade it",
                 path, header.version, kSegmentVersion);
  }
  if (header.checksum != Checksum(header)) {
    return Error(Code::kCorruption, "{}: header: checksum mismatch", path);
  }
  if (!IsValid(header)) return Error(Code::kCorruption, "{}: header: impossible sizes", path);
  ASSIGN_OR_RETURN(const std::uint64_t file_bytes, file.Size());
  for (const Section& section : {header.resident, header.calibration}) {
    if (section.offset_bytes > file_bytes ||
        section.size_bytes > file_bytes - section.offset_bytes) {
      return Error(Code::kCorruption, "{} is cut short: it has {} of {} bytes", path, file_bytes,
                   header.calibration.end_bytes());
    }
  }
  return header;
}

}  // namespace gorgeous
