#pragma once

#include <cstdint>

#include "shard/store/view.h"

// Estimates the disk space that a build needs, so that one that cannot fit fails before it starts.
// An estimate can be too low, so a build also stops if the disk becomes nearly full.
namespace gorgeous::store {

// The space for the segment and the scratch files that a build makes of `rows`.
std::uint64_t BytesToIndex(const StagedRows& rows);

// The space that building one segment from a view's live rows would take.
struct Footprint {
  std::uint64_t staged_bytes = 0;   // For the rows in scratch files.
  std::uint64_t indexed_bytes = 0;  // For the new segment.
};

Footprint FootprintOf(const Storage& storage, const View& view);

// Fails with kDiskFull unless `bytes` are free, on top of the minimum that writes need.
Status CheckFreeSpaceToBuild(const Storage& storage, std::uint64_t bytes);

}  // namespace gorgeous::store
