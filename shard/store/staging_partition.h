#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "shard/store/disk_footprint.h"
#include "shard/store/part_builder.h"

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

  // The next two use the partition up. `options` gives the progress and cancellation.
  //
  // Builds one segment of all its rows, or returns nothing if there are none. A view's rows keep
  // their order: those of its parts by vertex, and then its memtable's.
  Result<std::optional<BuiltPart>> Build(Storage& storage, const BuildOptions& options,
                                         const std::vector<points::FieldPath>& fields);
  // Returns clones of the view's segments, which it reads once to verify them, and one new segment.
  // That has the memtable, the staged rows, and the rows of any segment that has been merged away.
  Result<std::vector<Part>> Append(Storage& storage, const BuildOptions& options);
  // False if a budget in bytes cannot hold that segment beside the view's, which Build must
  // replace.
  bool HasRoomToAppend(const MemoryBudget& budget) const;

  // Sets rows aside to be read instead of built, as a shuffle needs: all, or `only_staged` ones.
  // Returns the number of distinct points, which Read then returns by their number from 0.
  Result<std::uint64_t> Seal(const Storage& storage, const BuildOptions& options,
                             bool only_staged = false);
  std::uint64_t sealed_points() const { return sealed_points_.size(); }
  Result<Point> Read(std::uint64_t number) const;
  void DropSealed();

  const View& base() const { return base_; }

  // The disk space that Build would take, or if `appending` that Append would.
  Footprint FootprintIn(const Storage& storage, bool appending = false) const;
  // The size of its scratch files, which a build would free.
  std::uint64_t staged_bytes() const { return staged_ ? staged_->size_bytes() : 0; }

 private:
  // Moves all its rows into one StagedRows.
  Result<StagedRows> Gather(const Storage& storage, const BuildOptions& options);
  Status ExcludeStagedKeys();
  // Moves the view's parts to `clones`, but for those whose files a merge has removed.
  Status CloneParts(Storage& storage, const BuildOptions& options, std::vector<Part>& clones);

  View base_;
  std::optional<StagedRows> staged_;
  std::optional<StagedRows> sealed_;
  std::vector<StagedRows::Handle> sealed_points_;
};

}  // namespace gorgeous::store
