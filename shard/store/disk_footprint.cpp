#include "shard/store/disk_footprint.h"

#include "common/base/byte_size.h"
#include "common/db/free_space.h"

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
  const std::uint64_t row_bytes = view.schema.space.vector_bytes() + kStagedBytesPerRow;
  Footprint footprint{.staged_bytes = view.points() * row_bytes,
                      .indexed_bytes = view.memtable->points().size() * row_bytes};
  for (const Part& part : view.parts) {
    const auto live_share = [&](std::uint64_t bytes) {
      return static_cast<std::uint64_t>(static_cast<double>(bytes) * part.live->count() /
                                        part.live->size());
    };
    const std::uint64_t table =
        live_share(storage.database().ApproximateBytes(RowTable::PrefixOf(part.id())));
    footprint.staged_bytes += table;
    footprint.indexed_bytes += table + live_share(part.segment->index()->info().file_bytes);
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
