#include "shard/store/staging_partition.h"

#include <cmath>

#include "shard/store/contents.h"

namespace gorgeous::store {
namespace {

// Gathering rows takes about this share of a build's time.
constexpr double kGatheringShare = 0.03;

}  // namespace

Status StagingPartition::Stage(const Storage& storage, std::span<const std::string> keys,
                               std::span<const std::byte> vectors,
                               std::span<const std::string> payloads) {
  RETURN_IF_ERROR(storage.database().CheckFreeSpace(vectors.size()));
  if (!staged_) {
    ASSIGN_OR_RETURN(StagedRows made, StagedRows::Create(storage.segment_folder(), base_.schema));
    staged_.emplace(std::move(made));
  }
  return staged_->Append(keys, vectors, payloads);
}

Status StagingPartition::Exclude(std::span<const std::string> keys) {
  if (keys.empty() || base_.points() == 0) return {};
  Contents contents{.view = base_};
  LogEntry removal;
  for (const std::string& key : keys) removal.points.push_back({.key = key});
  Editor editor(contents);
  RETURN_IF_ERROR(editor.Apply(std::move(removal)));
  editor.Finish();
  base_ = std::move(contents.view);
  return {};
}

Footprint StagingPartition::FootprintIn(const Storage& storage) const {
  Footprint footprint = FootprintOf(storage, base_);
  if (!staged_) return footprint;
  if (base_.points() > 0) footprint.staged_bytes += staged_->size_bytes();
  footprint.indexed_bytes += BytesToIndex(*staged_);
  return footprint;
}

Result<StagedRows> StagingPartition::Gather(const Storage& storage, const BuildOptions& options) {
  const View base = std::exchange(base_, {.schema = base_.schema});
  std::optional<StagedRows> staged = std::exchange(staged_, std::nullopt);
  if (base.points() == 0 && staged) return *std::move(staged);
  std::uint64_t total = staged ? staged->rows() : 0;
  for (const Part& part : base.parts) total += part.live->size();
  std::uint64_t before = 0;
  const auto progress = [&](std::uint64_t rows) -> Status {
    RETURN_IF_ERROR(storage.database().CheckFreeSpace(0));
    const double done = static_cast<double>(before + rows) / static_cast<double>(total);
    if (!options.progress || options.progress("gathering rows", done * kGatheringShare)) return {};
    return {Code::kCancelled, "the build was cancelled"};
  };
  ASSIGN_OR_RETURN(StagedRows rows, StagedRows::Create(storage.segment_folder(), base.schema));
  for (const Part& part : base.parts) {
    RETURN_IF_ERROR(part.segment->CopyTo(rows, *part.live, progress));
    before += part.live->size();
  }
  for (const Memtable::Entry& point : base.memtable->points()) RETURN_IF_ERROR(rows.Append(*point));
  if (staged) RETURN_IF_ERROR(rows.Append(*staged, progress));
  return rows;
}

Result<std::uint64_t> StagingPartition::Seal(const Storage& storage, const BuildOptions& options) {
  ASSIGN_OR_RETURN(StagedRows rows, Gather(storage, options));
  ASSIGN_OR_RETURN(sealed_, rows.Distinct());
  staged_.emplace(std::move(rows));
  return sealed_.size();
}

Result<Point> StagingPartition::Read(std::uint64_t number) const {
  if (staged_ && number < sealed_.size()) return staged_->Read(sealed_[number]);
  return Error(Code::kInvalidArgument, "the staging partition has no point {}", number);
}

Result<Part> BuildPart(Storage& storage, StagedRows rows, const BuildOptions& options) {
  RETURN_IF_ERROR(CheckFreeSpaceToBuild(storage, BytesToIndex(rows)));
  Status free_space;
  BuildOptions building = options;
  building.progress = [&](std::string_view step, double done) {
    if (free_space.ok()) free_space = storage.database().CheckFreeSpace(0);
    return free_space.ok() &&
           (!options.progress || options.progress(step, std::lerp(kGatheringShare, 1.0, done)));
  };
  const auto built = StoredSegment::Build(storage, std::move(rows), building);
  if (!built.ok()) return free_space.ok() ? built.status() : free_space;
  const std::shared_ptr<const StoredSegment>& segment = *built;
  return Part{segment, std::make_shared<RowSet>(
                           RowSet::All(static_cast<std::uint32_t>(segment->entry().rows)))};
}

}  // namespace gorgeous::store
