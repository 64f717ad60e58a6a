#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "shard/store/build_room.h"

namespace gorgeous::store {

// What a segment is made from: the points of a view, and then rows that were staged, where the last
// of a key wins. For one thread at a time.
class Pile {
 public:
  explicit Pile(View base) : base_(std::move(base)) {}

  // As StagedRows::Append.
  Status Stage(const Storage& storage, std::span<const std::string> keys,
               std::span<const std::byte> vectors, std::span<const std::string> payloads);
  // Of the view's points, and not of the staged rows.
  Status LeaveOut(std::span<const std::string> keys);

  // Moves all its rows into one file. `options` gives the progress and cancellation.
  Result<StagedRows> Gather(const Storage& storage, const BuildOptions& options);

  // Gathers its points to be read by their number, and returns how many there are.
  Result<std::uint64_t> Seal(const Storage& storage, const BuildOptions& options);
  std::uint64_t sealed_points() const { return sealed_.size(); }
  Result<Point> Read(std::uint64_t number) const;

  // What Gather, and then a build, would add to the disk.
  Footprint FootprintIn(const Storage& storage) const;
  // What they would free.
  std::uint64_t staged_bytes() const { return staged_ ? staged_->size_bytes() : 0; }

 private:
  View base_;
  std::optional<StagedRows> staged_;
  std::vector<StagedRows::Handle> sealed_;
};

// Builds a segment of what Gather returned, which must not be empty.
Result<Part> BuildPart(Storage& storage, StagedRows rows, const BuildOptions& options);

}  // namespace gorgeous::store
