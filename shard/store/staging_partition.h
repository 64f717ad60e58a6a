#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "shard/store/disk_footprint.h"

namespace gorgeous::store {

// Collects the rows of one future segment, in a merge, import, rebuild or reshard. It starts with
// the points of a view, which may be empty, and takes more rows into scratch files. Of rows with
// the same key, the last wins. Nothing in it is durable. For one thread at a time.
class StagingPartition {
 public:
  explicit StagingPartition(View base) : base_(std::move(base)) {}

  // Adds rows. The arguments are those of StagedRows::Append.
  Status Stage(const Storage& storage, std::span<const std::string> keys,
               std::span<const std::byte> vectors, std::span<const std::string> payloads);
  // Leaves out the view's points that have these keys. Staged rows are not affected.
  Status Exclude(std::span<const std::string> keys);

  // Moves all its rows into one StagedRows, and leaves the partition empty. `options` gives the
  // progress and cancellation.
  Result<StagedRows> Gather(const Storage& storage, const BuildOptions& options);

  // Prepares the partition to be read instead of built, as a shuffle needs. Returns the number of
  // distinct points, which Read then returns by their number from 0.
  Result<std::uint64_t> Seal(const Storage& storage, const BuildOptions& options);
  std::uint64_t sealed_points() const { return sealed_.size(); }
  Result<Point> Read(std::uint64_t number) const;

  // The disk space that Gather, and then a build, would take.
  Footprint FootprintIn(const Storage& storage) const;
  // The size of its scratch files, which Gather and a build would free.
  std::uint64_t staged_bytes() const { return staged_ ? staged_->size_bytes() : 0; }

 private:
  View base_;
  std::optional<StagedRows> staged_;
  std::vector<StagedRows::Handle> sealed_;
};

// Builds a durable segment of `rows`, which must not be empty. The segment is in no manifest yet.
Result<Part> BuildPart(Storage& storage, StagedRows rows, const BuildOptions& options);

}  // namespace gorgeous::store
