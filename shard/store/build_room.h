#pragma once

#include <cstdint>

#include "shard/store/view.h"

// What builds need of the disk. These are estimates, so a build also stops if it nears the end.
namespace gorgeous::store {

// For the segment, the scratch files and the row table that a build makes of staged rows.
std::uint64_t BytesToIndex(const StagedRows& rows);

struct Footprint {
  std::uint64_t staged_bytes = 0;   // Of its live rows in scratch files.
  std::uint64_t indexed_bytes = 0;  // Of a new segment and row table for them.
};

Footprint FootprintOf(const Storage& storage, const View& view);

// kDiskFull unless that much is free, beside what writes need.
Status CheckRoomToBuild(const Storage& storage, std::uint64_t bytes);

}  // namespace gorgeous::store
