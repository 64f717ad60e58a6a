#include "shard/store/replica.h"

#include <unistd.h>

#include <cerrno>

#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "shard/store/merge.h"

namespace gorgeous::store {
namespace {

// Where the steps of Prepare begin, as shares of its time.
constexpr double kIndexingBegins = 0.03;
constexpr double kRecordingBegins = 0.93;

Status Report(const BuildOptions& options, std::string_view step, double done) {
  if (!options.progress || options.progress(step, done)) return {};
  return {Code::kCancelled, "the build was cancelled"};
}

}  // namespace

std::uint64_t Generation::rows() const {
  std::uint64_t total = 0;
  for (const SegmentEntry& segment : entry.segments) total += segment.rows;
  return total;
}

Replica::Replica(Storage& storage, const ReplicaKey& key, const Result<Manifest>& manifest)
    : storage_(storage), key_(key), space_(manifest.ok() ? manifest->space : Space()) {
  if (!manifest.ok()) {
    state_.current = std::make_shared<Generation>(Generation{.problem = manifest.status()});
    return;
  }
  state_.current = Load(manifest->current);
  if (const std::optional<GenerationEntry>& prepared = manifest->prepared) {
    state_.prepared = Load(*prepared);
  }
}

std::shared_ptr<const Generation> Replica::Load(const GenerationEntry& entry) const {
  auto generation = std::make_shared<Generation>(Generation{.entry = entry});
  for (const SegmentEntry& expected : entry.segments) {
    const std::string path = storage_.SegmentPath(expected.id);
    const Result<std::shared_ptr<const Segment>> segment = Segment::Open(path);
    Status problem = segment.status();
    if (segment.ok() &&
        ((*segment)->info().space != space_ || (*segment)->info().rows != expected.rows)) {
      problem = Error(Code::kCorruption, "{} is not the segment that its manifest names", path);
    }
    if (!problem.ok()) {
      const Code code = problem.code() == Code::kNotFound ? Code::kCorruption : problem.code();
      generation->problem = {code, problem.message()};
      generation->segments.clear();
      break;
    }
    generation->segments.push_back(*segment);
  }
  return generation;
}

Replica::State Replica::state() const {
  const std::lock_guard lock(state_mutex_);
  return state_;
}

Result<std::shared_ptr<const Generation>> Replica::Serving(std::int64_t committed) const {
  State now = state();
  if (now.prepared && now.prepared->entry.number == committed) now.current = now.prepared;
  RETURN_IF_ERROR(now.current->problem.In("out of service"));
  if (now.current->entry.number < committed) {
    return Error(Code::kCorruption,
                 "the node holds generation {}, not {}: is its data folder an old copy?",
                 now.current->entry.number, committed);
  }
  return std::move(now.current);
}

Result<std::optional<std::int64_t>> Replica::HighestId(const Generation& generation) const {
  std::optional<std::int64_t> highest;
  for (const SegmentEntry& segment : generation.entry.segments) {
    ASSIGN_OR_RETURN(const std::optional<std::int64_t> id, storage_.ids.HighestId(segment.id));
    highest = std::max(highest, id);
  }
  return highest;
}

Status Replica::ReadVector(const Generation& generation, std::int64_t id,
                           std::span<std::byte> out) const {
  RETURN_IF_ERROR(generation.problem);
  for (std::size_t i = generation.segments.size(); i-- > 0;) {
    ASSIGN_OR_RETURN(const std::optional<std::uint32_t> node,
                     storage_.ids.FindNode(generation.entry.segments[i].id, id));
    if (node) return generation.segments[i]->ReadVector(*node, out);
  }
  return Error(Code::kNotFound, "there is no point with id {}", id);
}

Result<std::uint64_t> Replica::Prepare(std::int64_t number, std::optional<RowFile> staged,
                                       const BuildOptions& options) {
  const State before = state();
  RETURN_IF_ERROR(before.current->problem.In("out of service"));
  if (before.prepared) {
    return Error(Code::kFailedPrecondition, "job {} has not been settled",
                 before.prepared->entry.number);
  }
  ASSIGN_OR_RETURN(const RowFile rows,
                   MergeRows(storage_.segment_folder, space_, before.current->segments,
                             std::move(staged), [&](double done) {
                               return Report(options, "gathering rows", done * kIndexingBegins);
                             }));

  const std::int64_t segment_id = RandomId();
  const Result<std::shared_ptr<const Segment>> segment = Build(segment_id, rows, options);
  auto next = std::make_shared<Generation>(Generation{.entry = {.number = number}});
  Status status = segment.status();
  if (status.ok()) {
    next->entry.segments = {{segment_id, (*segment)->info().rows}};
    next->segments = {*segment};
    status = Verify(*next, rows);
  }
  const std::lock_guard lock(write_mutex_);
  if (status.ok()) status = Install({before.current, next}, {});
  if (!status.ok()) {
    RemoveFiles({{segment_id}});
    // If this fails too, the next start finds the entries without a segment and erases them.
    static_cast<void>(storage_.database->Write({IdTable::Erase(segment_id)}, db::Sync::kNo));
    return status;
  }
  CrashPoint("node-prepared");
  return next->rows();
}

Result<std::shared_ptr<const Segment>> Replica::Build(std::int64_t segment_id, const RowFile& rows,
                                                      const BuildOptions& options) const {
  BuildOptions indexing = options;
  indexing.progress = [&](std::string_view step, double done) {
    if (done > 0.5) CrashPoint("node-building");
    return Report(options, step, kIndexingBegins + done * (kRecordingBegins - kIndexingBegins))
        .ok();
  };
  const std::string path = storage_.SegmentPath(segment_id);
  RETURN_IF_ERROR(BuildSegment(rows, indexing, path));
  CrashPoint("node-segment-written");
  ASSIGN_OR_RETURN(std::shared_ptr<const Segment> segment, Segment::Open(path));
  RETURN_IF_ERROR(storage_.ids.Record(segment_id, *segment, [&](double done) {
    return Report(options, "recording ids", kRecordingBegins + done * (1 - kRecordingBegins));
  }));
  CrashPoint("node-ids-recorded");
  return segment;
}

// Commit destroys the only other copy of the rows, so the last one, which no other can have
// replaced, must first come back through the id table and the new segment.
Status Replica::Verify(const Generation& generation, const RowFile& rows) const {
  if (rows.rows() == 0) return {};
  std::int64_t id = 0;
  std::vector<std::byte> written(space_.vector_bytes());
  std::vector<std::byte> stored(space_.vector_bytes());
  RETURN_IF_ERROR(rows.ReadIds(rows.rows() - 1, {&id, 1}));
  RETURN_IF_ERROR(rows.ReadVectors(rows.rows() - 1, written));
  RETURN_IF_ERROR(ReadVector(generation, id, stored).In("checking the new segment"));
  if (stored == written) return {};
  return Error(Code::kCorruption, "the new segment holds another vector for id {}", id);
}

Status Replica::Commit(std::int64_t number) {
  const std::lock_guard lock(write_mutex_);
  const State before = state();
  if (!before.prepared || before.prepared->entry.number != number) return {};
  CrashPoint("node-before-commit");
  return Install({before.prepared, nullptr}, before.current->entry.segments);
}

// Here and in Destroy the files go first, which makes room for the write on a full disk. After a
// crash in between, the coordinator gives the same order again.
Status Replica::Abort(std::int64_t number) {
  const std::lock_guard lock(write_mutex_);
  const State before = state();
  if (!before.prepared || before.prepared->entry.number != number) return {};
  RemoveFiles(before.prepared->entry.segments);
  return Install({before.current, nullptr}, before.prepared->entry.segments);
}

Status Replica::Destroy() {
  const std::lock_guard lock(write_mutex_);
  const State before = state();
  std::vector<SegmentEntry> all = before.current->entry.segments;
  if (before.prepared) {
    const std::vector<SegmentEntry>& more = before.prepared->entry.segments;
    all.insert(all.end(), more.begin(), more.end());
  }
  RemoveFiles(all);
  CrashPoint("node-dropping");
  return Install({std::make_shared<Generation>(), nullptr}, all);
}

Status Replica::Install(State next, const std::vector<SegmentEntry>& retired) {
  Manifest manifest{space_, next.current->entry};
  if (next.prepared) manifest.prepared = next.prepared->entry;
  const bool empty = manifest.current.number == 0 && !manifest.prepared;
  db::Changes changes = {empty ? db::Change::Erase(ManifestKey(key_))
                               : db::Change::Put(ManifestKey(key_), Encode(manifest))};
  for (const SegmentEntry& segment : retired) changes.push_back(IdTable::Erase(segment.id));
  RETURN_IF_ERROR(storage_.database->Write(changes, db::Sync::kYes));
  {
    const std::lock_guard lock(state_mutex_);
    std::swap(state_, next);
  }
  ++storage_.changes;

  if (!retired.empty()) CrashPoint("node-swapped");
  RemoveFiles(retired);
  for (const SegmentEntry& segment : retired) {
    const Status reclaimed = storage_.ids.Reclaim(segment.id);
    if (!reclaimed.ok()) LogWarning("old ids keep their space for now: {}", reclaimed.message());
  }
  return {};
}

void Replica::RemoveFiles(const std::vector<SegmentEntry>& segments) const {
  for (const SegmentEntry& segment : segments) {
    const std::string path = storage_.SegmentPath(segment.id);
    if (unlink(path.c_str()) == 0 || errno == ENOENT) continue;
    const int error_number = errno;
    LogWarning("{}", SystemError(error_number, "cannot remove " + path).message());
  }
}

}  // namespace gorgeous::store
