#include "shard/store/disk_footprint.h"

#include "common/base/byte_size.h"
#include "common/db/free_space.h"
#include "shard/store/segment_records.h"

namespace gorgeous::store {
namespace {

// A row's id, and its adjacency list in a scratch file and in the segment.
constexpr std::uint64_t kIndexBytesPerRow = 256;
constexpr std::uint64_t kStagedBytesPerRow = 24;

}  // namespace

std::uint64_t BytesToIndex(const StagedRows& rows) {
  return rows.size_bytes() + rows.rows() * kIndexBytesPerRow;
}

Footprint FootprintOf(const Storage& storage, const View& view) {
  const std::uint64_t memtable_bytes = view.memtable->data_bytes();
  Footprint footprint{.staged_bytes = view.points() * kStagedBytesPerRow + memtable_bytes,
                      .indexed_bytes = memtable_bytes};
  for (const Part& part : view.parts) {
    const auto live_share = [&](std::uint64_t bytes) {
      return static_cast<std::uint64_t>(static_cast<double>(bytes) * part.live->count() /
                                        part.live->size());
    };
    // Its vectors are read where they lie, so only keys and payloads are staged.
    const StoredSegment& segment = *part.segment;
    const std::uint64_t table_bytes =
        segment.point_file() != nullptr
            ? 0
            : storage.database().ApproximateBytes(SegmentPrefix(part.id()));
    footprint.staged_bytes += live_share(
        segment.point_file() != nullptr ? segment.point_file()->plain_bytes() : table_bytes);
    footprint.indexed_bytes += live_share(segment.index()->info().file_bytes +
                                          segment.points_use().file_bytes + table_bytes);
  }
  return footprint;
}

Status CheckFreeSpaceToBuild(const Storage& storage, std::uint64_t bytes) {
  const std::uint64_t needed = bytes + db::kMinFreeBytes;
  const std::uint64_t free_bytes = db::FreeBytes(storage.segment_folder()).value_or(needed);
  if (free_bytes >= needed) return {};
  return Error(Code::kDiskFull,
               "the disk of {} is full: building the index needs about {}, and {} is free",
               storage.segment_folder(), FormatByteSize(needed), FormatByteSize(free_bytes));
}

}  // namespace gorgeous::store
