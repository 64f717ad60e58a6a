#include "shard/store/staging_partition.h"

#include <cmath>

#include "shard/store/contents.h"
#include "shard/store/memory_fit.h"

namespace gorgeous::store {
namespace {

// Gathering rows takes about this share of a build's time.
constexpr double kGatheringShare = 0.03;
// Rows are passed on in batches of about this size, counting this much for each besides its bytes.
constexpr std::size_t kBatchBytes = 256 << 10;
constexpr std::size_t kBatchBytesPerRow = 256;
// A memtable of up to this size is staged in memory, so that a flush writes its points only once.
constexpr std::uint64_t kMaxBytesStagedInMemory = 16 << 20;

// Adds a part's live rows to `out`. `progress` is told the number of rows passed, and its error
// ends the work.
Status BorrowRows(const Part& part, StagedRows& out,
                  const std::function<Status(std::uint64_t)>& progress) {
  std::vector<std::uint32_t> vertices;
  std::vector<std::string> keys;
  std::vector<std::string> payloads;
  std::size_t bytes = 0;
  const auto pass_on = [&]() -> Status {
    if (vertices.empty()) return {};
    RETURN_IF_ERROR(progress(vertices.back()));
    bytes = 0;
    return out.Borrow(part.segment->index(), std::exchange(vertices, {}), std::exchange(keys, {}),
                      std::exchange(payloads, {}));
  };
  RETURN_IF_ERROR(part.segment->ScanRows(*part.live, [&](const StoredSegment::Row& row) {
    OfferCore();
    vertices.push_back(row.vertex);
    keys.emplace_back(row.key);
    payloads.emplace_back(row.payload);
    bytes += kBatchBytesPerRow + row.key.size() + row.payload.size();
    return bytes < kBatchBytes ? Status() : pass_on();
  }));
  return pass_on();
}

}  // namespace

Status StagingPartition::Stage(const Storage& storage, std::span<const std::string> keys,
                               std::span<const std::byte> vectors,
                               std::span<const std::string> payloads) {
  RETURN_IF_ERROR(storage.database().CheckFreeSpace(vectors.size()));
  if (!staged_) {
    ASSIGN_OR_RETURN(StagedRows made, StagedRows::Create({storage.segment_folder()}, base_.schema));
    staged_.emplace(std::move(made));
  }
  return staged_->Append(keys, vectors, payloads);
}

Status StagingPartition::Exclude(std::span<const std::string> keys) {
  if (keys.empty() || base_.points() == 0) return {};
  Contents contents{.view = base_};
  LogEntry removal;
  for (const std::string& key : keys) removal.mutations.push_back(Mutation::Deletion(key));
  Editor editor(contents);
  RETURN_IF_ERROR(editor.Apply(std::move(removal)));
  editor.Finish();
  base_ = std::move(contents.view);
  return {};
}

Footprint StagingPartition::FootprintIn(const Storage& storage, bool appending) const {
  const View rewritten =
      appending ? View{.schema = base_.schema, .memtable = base_.memtable} : base_;
  Footprint footprint = FootprintOf(storage, rewritten);
  if (!staged_) return footprint;
  if (rewritten.points() > 0) footprint.staged_bytes += staged_->size_bytes();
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
  const segment::Progress report =
      segment::Reporting(options, "gathering rows", 0, kGatheringShare);
  const auto progress = [&](std::uint64_t rows) -> Status {
    RETURN_IF_ERROR(storage.database().CheckFreeSpace(0));
    return report(static_cast<double>(before + rows) /
                  static_cast<double>(std::max<std::uint64_t>(total, 1)));
  };
  const bool in_memory =
      base.parts.empty() && !staged && base.memtable->data_bytes() <= kMaxBytesStagedInMemory;
  ASSIGN_OR_RETURN(StagedRows rows,
                   StagedRows::Create({storage.segment_folder(), in_memory}, base.schema));
  for (const Part& part : base.parts) {
    RETURN_IF_ERROR(BorrowRows(part, rows, progress));
    before += part.live->size();
  }
  for (const Memtable::Entry& point : base.memtable->points()) RETURN_IF_ERROR(rows.Append(*point));
  if (staged) RETURN_IF_ERROR(rows.Append(*staged, progress));
  return rows;
}

Result<std::optional<BuiltPart>> StagingPartition::Build(
    Storage& storage, const BuildOptions& options, const std::vector<points::FieldPath>& fields) {
  ASSIGN_OR_RETURN(StagedRows rows, Gather(storage, options));
  if (rows.rows() == 0) return std::optional<BuiltPart>();
  BuildOptions building = options;
  building.progress = [&](std::string_view step, double done) {
    return !options.progress || options.progress(step, std::lerp(kGatheringShare, 1.0, done));
  };
  ASSIGN_OR_RETURN(BuiltPart built, BuildPart(storage, std::move(rows), building, fields));
  return std::optional(std::move(built));
}

Status StagingPartition::ExcludeStagedKeys() {
  if (!staged_) return {};
  std::vector<std::string> keys;
  RETURN_IF_ERROR(staged_->ScanKeys([&](std::uint64_t, std::string_view key, auto) {
    keys.emplace_back(key);
    return keys.size() < kBatchBytes / kBatchBytesPerRow ? Status()
                                                         : Exclude(std::exchange(keys, {}));
  }));
  return Exclude(keys);
}

Status StagingPartition::CloneParts(Storage& storage, const BuildOptions& options,
                                    std::vector<Part>& clones) {
  BuildOptions cloning;
  cloning.progress = [&](std::string_view step, double) {
    return !options.progress || options.progress(step, 0);
  };
  const segment::Progress verifying = segment::Reporting(cloning, "verifying segments", 0, 0);
  for (const Part& part : std::exchange(base_.parts, {})) {
    if (part.live->count() == 0) continue;
    // The job's commit deletes the old replicas, which may hold the only intact copy of this one.
    RETURN_IF_ERROR(part.segment->Verify([&](std::uint64_t) { return verifying(0); }));
    const Result<Part> clone = ClonePart(storage, base_.schema, part, cloning);
    if (clone.status().code() == Code::kNotFound) {
      base_.parts.push_back(part);
      continue;
    }
    RETURN_IF_ERROR(clone.status());
    clones.push_back(*clone);
  }
  return {};
}

bool StagingPartition::HasRoomToAppend(const MemoryBudget& budget) const {
  if (budget.bytes == 0) return true;
  View whole = base_;
  whole.budget = budget;
  const std::uint64_t rows = base_.memtable->points().size() + (staged_ ? staged_->rows() : 0);
  return OptionsToJoin(whole, rows, {}).budget.bytes <= AvailableBytes(whole);
}

Result<std::vector<Part>> StagingPartition::Append(Storage& storage, const BuildOptions& options) {
  RETURN_IF_ERROR(ExcludeStagedKeys());
  View whole = base_;
  whole.budget = options.budget;
  std::vector<Part> parts;
  const Status outcome = [&]() -> Status {
    RETURN_IF_ERROR(CloneParts(storage, options, parts));
    BuildOptions building =
        OptionsToJoin(whole, base_.points() + (staged_ ? staged_->rows() : 0), options);
    building.graph = GraphSource::kKept;
    ASSIGN_OR_RETURN(const std::optional<BuiltPart> built,
                     Build(storage, building, whole.IndexedFields()));
    if (built) parts.push_back(built->part);
    return {};
  }();
  if (outcome.ok()) return parts;
  for (const Part& part : parts) storage.RetireAtOnce(part.id());
  return outcome;
}

Result<std::uint64_t> StagingPartition::Seal(const Storage& storage, const BuildOptions& options,
                                             bool only_staged) {
  const View kept =
      only_staged ? std::exchange(base_, {.schema = base_.schema}) : View{.schema = base_.schema};
  ASSIGN_OR_RETURN(StagedRows rows, Gather(storage, options));
  base_ = kept;
  ASSIGN_OR_RETURN(sealed_points_, rows.Distinct());
  sealed_.emplace(std::move(rows));
  return sealed_points_.size();
}

Result<Point> StagingPartition::Read(std::uint64_t number) const {
  if (sealed_ && number < sealed_points_.size()) return sealed_->Read(sealed_points_[number]);
  return Error(Code::kInvalidArgument, "the staging partition has no point {}", number);
}

void StagingPartition::DropSealed() {
  sealed_.reset();
  sealed_points_ = std::vector<StagedRows::Handle>();
}

}  // namespace gorgeous::store
