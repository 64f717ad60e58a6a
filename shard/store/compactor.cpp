#include "shard/store/compactor.h"

#include <algorithm>

#include "common/process/crash_point.h"
#include "shard/store/memory_fit.h"
#include "shard/store/overlays.h"
#include "shard/store/replica.h"
#include "shard/store/staging_partition.h"

namespace gorgeous::store {
namespace {

// An idle replica keeps a memtable of up to this size, which is not worth a segment.
constexpr std::uint64_t kMaxIdleMemtableBytes = 64 << 10;
// A quantizer that was learned on a segment of this many rows is as good as a later one would be.
constexpr std::uint64_t kRowsOfLastingQuantizer = 1 << 16;
// A smaller merge is tuned to sample queries only if it must keep them, since its sources have
// them.
constexpr std::uint64_t kRowsWorthSampleQueries = 8192;
// For a segment that is likely to be merged again soon. See BuildTuning::rows_per_probe.
constexpr std::uint32_t kRowsPerProbeOfPassingSegment = 512;
// While writes go on, a replica begins a long merge at most this often, unless it is behind. A fast
// writer's points then gather, and are inserted into a large graph at once instead of a small one
// first.
constexpr std::chrono::seconds kBusyMergeInterval{8};
// Once searches have scanned this many of a memtable's points, they have spent about as much as a
// flush costs. It is then flushed early, if it has enough points to be cheaper as a segment.
constexpr std::uint64_t kScannedPointsWorthAFlush = 1 << 20;
constexpr std::size_t kMinPointsOfEarlyFlush = 256;
constexpr std::size_t kSegmentsBehind = Compactor::kMaxSegments / 2;
constexpr std::chrono::seconds kFailedMergeBackoff{60};
// Shorter, since a merge finds a full disk before it does any work.
constexpr std::chrono::seconds kFullDiskMergeBackoff{3};

bool IsEnoughForGraph(std::uint64_t rows) { return rows > BuildTuning().max_scanned_rows; }

bool IsDamaged(const Part& part) { return !part.segment->damage().ok(); }

std::optional<std::int64_t> LargestId(const View& view) {
  return view.parts.empty() ? std::nullopt : std::optional(view.parts.front().id());
}

// Whether a merge of `parts` would rewrite the largest segment without many rows that have an
// overlay, and that a short merge has `claimed` for the moment. They would need another such merge.
bool LeavesOutMuch(const View& view, const std::vector<Part>& parts,
                   const std::set<std::int64_t>& claimed) {
  constexpr std::uint64_t kRowsPerRowLeftOut = 32;
  if (parts.front().id() != LargestId(view)) return false;
  return std::ranges::any_of(view.parts, [&](const Part& part) {
    return claimed.contains(part.id()) && part.segment->overlay_bytes() > 0 &&
           part.live->count() > parts.front().live->size() / kRowsPerRowLeftOut;
  });
}

// Puts `made`, if there is one, in the place of the parts `old`.
void ReplaceParts(View& view, const std::vector<Part>& old, const std::optional<Part>& made) {
  std::erase_if(view.parts, [&](const Part& part) {
    return std::ranges::count(old, part.id(), &Part::id) > 0;
  });
  if (made) view.parts.push_back(*made);
}

// The bitmap that a claimed part has in a later view.
const std::shared_ptr<const RowSet>& LiveRowsIn(const View& view, const Part& claimed) {
  return std::ranges::find(view.parts, claimed.id(), &Part::id)->live;
}

// Finds the rows that have died since a merge took `sources`, by their numbers in its input.
std::vector<std::uint32_t> RowsThatDied(const std::vector<Part>& sources, const View& now) {
  std::vector<std::uint32_t> rows;
  std::uint32_t row = 0;
  for (const Part& source : sources) {
    const auto before = source.live->chunks();
    const auto after = LiveRowsIn(now, source)->chunks();
    for (std::size_t chunk = 0; chunk < before.size(); ++chunk) {
      for (std::size_t i = 0; i < before[chunk]->size(); ++i) {
        const std::uint64_t taken = (*before[chunk])[i];
        for (std::uint64_t died = taken & ~(*after[chunk])[i]; died != 0; died &= died - 1) {
          const std::uint64_t bits_below = (died & -died) - 1;
          rows.push_back(row + std::popcount(taken & bits_below));
        }
        row += std::popcount(taken);
      }
    }
  }
  return rows;
}

// The same for a flush of `source`.
std::vector<std::uint32_t> RowsThatDied(const Memtable& source, const View& now) {
  std::vector<std::uint32_t> rows;
  for (std::uint32_t row = 0; row < source.points().size(); ++row) {
    const MemtablePoint* point = source.points()[row].get();
    if (now.memtable->Find(point->key) != point) rows.push_back(row);
  }
  return rows;
}

// Returns the part that was built, if any, with the `dead` rows of its input marked.
std::optional<Part> WithoutRows(const std::optional<BuiltPart>& built,
                                std::vector<std::uint32_t> dead) {
  if (!built) return {};
  for (std::uint32_t& row : dead) row = built->vertex_of_row[row];
  RowSet live = *built->part.live;
  live.Remove(dead);
  return Part{built->part.segment, std::make_shared<RowSet>(std::move(live))};
}

}  // namespace

// Marks a flush or merge as under way for as long as it lives, and keeps other merges from its
// parts.
class Compactor::Claim {
 public:
  // It must be destroyed without `mutex_`. If searches wait for the merge, and it takes the largest
  // segment, writers keep pace with it.
  Claim(Compactor& compactor, const std::vector<Part>& parts, bool searches_wait = false)
      REQUIRES(compactor.mutex_)
      : compactor_(compactor) {
    for (const Part& part : parts) ids_.insert(part.id());
    compactor.claimed_.insert(ids_.begin(), ids_.end());
    ++compactor.claims_;
    const std::shared_ptr<const View> view = compactor.replica_.view();
    paces_writers_ = searches_wait && !compactor.pace_ && !view->parts.empty() &&
                     ids_.contains(view->parts[0].id());
    if (paces_writers_) compactor.pace_.emplace(*view, ids_);
  }

  // Notes the share of the work that is done.
  void Report(double done) const {
    const MutexLock lock(compactor_.mutex_);
    if (std::optional<MergePace>& pace = compactor_.pace_; paces_writers_ && pace)
      pace->Report(done);
  }

  Claim(const Claim&) = delete;
  Claim& operator=(const Claim&) = delete;

  ~Claim() {
    const MutexLock lock(compactor_.mutex_);
    for (const std::int64_t id : ids_) compactor_.claimed_.erase(id);
    if (paces_writers_) compactor_.pace_.reset();
    --compactor_.claims_;
    compactor_.claim_ended_.notify_all();
    compactor_.storage_.CountChange();
  }

 private:
  Compactor& compactor_;
  std::set<std::int64_t> ids_;
  bool paces_writers_ = false;
};

Compactor::Pause::Pause(Compactor& compactor) : compactor_(compactor) {
  MutexLock lock(compactor.mutex_);
  ++compactor.pauses_;
  while (compactor.claims_ > 0) compactor.claim_ended_.wait(lock);
}

bool Compactor::stopped() const { return pauses_ > 0 || replica_.destroyed(); }

bool Compactor::idle() const { return Clock::now() - written_at_ >= storage_.options().idle_after; }

bool Compactor::WantsFlush(bool idle) const {
  const std::shared_ptr<const Contents> now = replica_.contents();
  if (stopped() || now->unflushed_bytes == 0) return false;
  if (now->unflushed_bytes >= storage_.FlushThresholdBytes()) return true;
  const Memtable& memtable = *now->view.memtable;
  if (memtable.points().size() >= kMinPointsOfEarlyFlush &&
      now->view.search_load->scanned_points() >= kScannedPointsWorthAFlush) {
    return true;
  }
  // A small memtable is flushed too if a merge is about to run, and can take its points in.
  return idle &&
         (IsEnoughForGraph(memtable.points().size()) ||
          memtable.data_bytes() > kMaxIdleMemtableBytes || !ChooseMerge(true).parts.empty());
}

Compactor::Choice Compactor::ChooseMerge(bool idle) const {
  if (stopped()) return {};
  const std::shared_ptr<const View> view = replica_.view();
  std::vector<Part> free = view->parts;
  std::erase_if(free, [&](const Part& part) REQUIRES(mutex_) { return !IsFree(part); });
  const bool searched = !idle && view->search_load->steady();
  std::map<std::int64_t, SegmentSize> size_by_id;
  for (const Part& part : free)
    size_by_id[part.id()] = searched ? SizeWithOverlay(*view, part) : SizeOf(*view, part);
  const auto size_of = [&](const Part& part) { return size_by_id.at(part.id()); };
  std::ranges::sort(free, MergesLater, size_of);
  const auto planned = [&](const std::vector<Part>& parts, MergeAim aim) {
    std::vector<SegmentSize> sizes(parts.size());
    std::ranges::transform(parts, sizes.begin(), size_of);
    const MergePlan plan = PlanMerge(sizes, aim);
    return Choice{
        {parts.end() - static_cast<std::ptrdiff_t>(plan.count), parts.end()},
        aim,
        plan.makes_graph ? Choice::Work::kMergeIntoGraph : Choice::Work::kMergeWithoutGraph};
  };
  const auto needs_long_merge = [&](const Part& part) {
    return IsDamaged(part) || IsTooLargeForShortMerge(size_of(part));
  };
  if (searched) {
    // Writers wait for short merges, so those leave a damaged or large segment to the long ones.
    std::vector<Part> intact = free;
    std::erase_if(intact, needs_long_merge);
    if (Choice choice = planned(intact, MergeAim::kShortScans); !choice.parts.empty())
      return choice;
    for (const Part& part : intact) {
      if (LacksOverlay(*view, part))
        return {{part}, MergeAim::kShortScans, Choice::Work::kAddOverlay};
    }
  }
  const MergeAim busy = view->search_load->any() ? MergeAim::kCheapWrites : MergeAim::kBulkLoad;
  const MergeAim aim = idle ? MergeAim::kCheapSearches : busy;
  if (free.size() == view->parts.size() && NeedsMergeToFit(*view)) return {free, aim};
  // Searches would go on scanning these for as long as a long merge held them.
  std::erase_if(free, [&](const Part& part) {
    const SegmentSize size = size_of(part);
    return searched && !size.has_graph && !size.has_overlay && !needs_long_merge(part);
  });
  if (Choice choice = planned(free, aim); !choice.parts.empty())
    return searched && LeavesOutMuch(*view, choice.parts, claimed_) ? Choice() : choice;
  for (const Part& part : free) {
    if (part.segment->point_file() == nullptr && !IsDamaged(part))
      return {.parts = {part}, .work = Choice::Work::kConvert};
  }
  return {};
}

bool Compactor::FlushIsDue() const {
  if (!storage_.identity().upgraded()) return false;
  const MutexLock lock(mutex_);
  return WantsFlush(idle());
}

bool Compactor::SmallFlushIsDue() const {
  return FlushIsDue() && !IsEnoughForGraph(replica_.view()->memtable->points().size());
}

bool Compactor::LargeFlushIsDue() const {
  return FlushIsDue() && IsEnoughForGraph(replica_.view()->memtable->points().size());
}

// An idle replica first lets its flush and merges end, so that one more merge can take them all.
bool Compactor::MergeIsDue() const {
  if (!storage_.identity().upgraded()) return false;
  const MutexLock lock(mutex_);
  const Choice choice = ChooseMerge(idle());
  if (choice.parts.empty()) return false;
  if (idle()) return !WantsFlush(true) && claimed_.empty();
  return choice.aim == MergeAim::kShortScans ||
         replica_.view()->parts.size() >= claimed_.size() + kSegmentsBehind ||
         Clock::now() - long_merge_began_at_ >= kBusyMergeInterval;
}

bool Compactor::ShortMergeIsDue() const {
  if (!storage_.identity().upgraded()) return false;
  const MutexLock lock(mutex_);
  return ChooseMerge(idle()).aim == MergeAim::kShortScans;
}

std::uint64_t Compactor::CacheHeadroomBytes() const {
  // A memtable takes up to half as much memory again as it counts towards a flush.
  const std::uint64_t memtable_bytes = storage_.options().memtable_bytes * 3 / 2;
  const MutexLock lock(mutex_);
  return idle() ? 0 : kMaxUnflushedMemtables * memtable_bytes;
}

bool Compactor::FittingIsDue() const {
  return VectorCachesNeedFitting(*replica_.view(), CacheHeadroomBytes());
}

Status Compactor::FitMemory() {
  Status outcome = FitVectorCaches(*replica_.view(), CacheHeadroomBytes());
  storage_.CountChange();
  return outcome;
}

bool Compactor::merging() const {
  const MutexLock lock(mutex_);
  return claims_ > 0 || WantsFlush(true) || !ChooseMerge(true).parts.empty();
}

bool Compactor::behind() const { return replica_.view()->parts.size() >= kSegmentsBehind; }

Status Compactor::MergeError(const Part& part) const {
  const auto failed = failed_merges_.find(part.id());
  if (failed == failed_merges_.end() || failed->second.retry_at <= Clock::now()) return {};
  return failed->second.error;
}

bool Compactor::IsFree(const Part& part) const {
  return !claimed_.contains(part.id()) && MergeError(part).ok();
}

Status Compactor::error() const {
  const std::shared_ptr<const View> view = replica_.view();
  const MutexLock lock(mutex_);
  for (const Part& part : view->parts) RETURN_IF_ERROR(MergeError(part));
  return flush_error_;
}

bool Compactor::SearchesNeedWritersToWait(const View& view) {
  if (!view.search_load->steady()) return false;
  const MutexLock lock(mutex_);
  if (!pace_ || !pace_->IsOutrun(view)) return WaitingScanCost(view) >= kMaxScanCost;
  written_at_ = Clock::now();  // A replica whose writers wait is not idle.
  return true;
}

// It counts only what a short merge can take up, since writers would wait in vain for the rest.
std::uint64_t Compactor::WaitingScanCost(const View& view) const {
  if (idle()) return 0;
  std::uint64_t cost = 0;
  for (const Part& part : view.parts) {
    const SegmentSize size = SizeOf(view, part);
    if (size.has_graph || IsTooLargeForShortMerge(size)) continue;
    if (IsFree(part) && !IsDamaged(part)) cost += size.search_cost;
  }
  return cost;
}

Status Compactor::CheckBackpressure() {
  const std::shared_ptr<const Contents> now = replica_.contents();
  if (now->unflushed_bytes < kMaxUnflushedMemtables * storage_.options().memtable_bytes &&
      now->view.parts.size() < kMaxSegments && !SearchesNeedWritersToWait(now->view)) {
    return {};
  }
  // A full disk makes flushes fail too, and is the more useful cause to report.
  RETURN_IF_ERROR(storage_.database().CheckFreeSpace(0));
  const Status failure = error();
  if (failure.ok()) return {Code::kOverloaded, "indexing is behind the writes: try again later"};
  return Error(failure.code() == Code::kDiskFull ? Code::kDiskFull : Code::kUnavailable,
               "indexing has stalled: {}", failure.message());
}

void Compactor::NoteWrite() {
  const MutexLock lock(mutex_);
  written_at_ = Clock::now();
  if (WantsFlush(false)) storage_.AnnounceWork();
}

void Compactor::ForgetErrors() {
  const MutexLock lock(mutex_);
  flush_error_ = {};
}

BuildOptions Compactor::Cancellable(const BuildOptions& limits) const {
  BuildOptions options = limits;
  options.progress = [this, &limits](std::string_view step, double done) {
    return !stopped() && (!limits.progress || limits.progress(step, done));
  };
  return options;
}

Status Compactor::Install(const Part* made, const std::function<void(Contents&)>& edit) {
  const std::optional<std::int64_t> largest = LargestId(*replica_.view());
  Status installed = replica_.Rearrange(edit);
  // Any other install leaves the overlays alone, since a merge may have built some for its result.
  if (const auto view = replica_.view(); !installed.ok() || LargestId(*view) != largest)
    DropStaleOverlays(*view);
  if (installed.ok() || made == nullptr) return installed;
  // A write that has failed may be on disk all the same, so the files normally wait for the garbage
  // collection. A full disk that has not stalled the database has refused the write before it
  // began, and needs their space now.
  if (installed.code() == Code::kDiskFull && storage_.database().stall().ok()) {
    storage_.RetireAtOnce(made->id());
  } else {
    storage_.Retire(made->id());
  }
  return installed;
}

Status Compactor::Flush(const BuildOptions& limits) {
  const MutexLock one_at_a_time(flush_mutex_);
  MutexLock lock(mutex_);
  if (stopped()) return {};
  const std::shared_ptr<const Contents> source = replica_.contents();
  const Claim claim(*this, {});
  lock.unlock();
  Status outcome = FlushMemtable(*source, limits);
  if (outcome.code() == Code::kCancelled || replica_.destroyed()) return {};
  const MutexLock errors(mutex_);
  flush_error_ = outcome;
  return outcome;
}

Status Compactor::FlushMemtable(const Contents& source, const BuildOptions& limits) {
  RETURN_IF_ERROR(replica_.Serving().status());
  if (source.unflushed_bytes == 0) return {};
  RETURN_IF_ERROR(CheckFreeSpaceToBuild(storage_, source.unflushed_bytes));
  const Memtable& memtable = *source.view.memtable;
  BuildOptions options = OptionsToJoin(source.view, memtable.points().size(), Cancellable(limits));
  options.graph = GraphSource::kNone;
  options.urgency = Urgency::kBlocking;
  options.threads = 1;
  StagingPartition rows({.schema = source.view.schema, .memtable = source.view.memtable});
  ASSIGN_OR_RETURN(const std::optional<BuiltPart> built,
                   rows.Build(storage_, options, source.view.IndexedFields()));
  CrashPoint("node-flush-built");
  RETURN_IF_ERROR(Install(built ? &built->part : nullptr, [&](Contents& next) {
    ReplaceParts(next.view, {}, WithoutRows(built, RowsThatDied(memtable, next.view)));
    next.flushed = source.last;
    next.unflushed_bytes -= source.unflushed_bytes;
    next.view.memtable =
        std::make_shared<const Memtable>(next.view.memtable->After(source.last.sequence));
  }));
  source.view.search_load->NoteFlush();
  CrashPoint("node-flush-installed");
  return {};
}

Status Compactor::Merge(const BuildOptions& limits) { return ChooseAndMerge(false, limits); }

Status Compactor::ShortMerge(const BuildOptions& limits) { return ChooseAndMerge(true, limits); }

// The choice is made here again, since it holds only together with the claim.
Status Compactor::ChooseAndMerge(bool only_short, const BuildOptions& limits) {
  MutexLock lock(mutex_);
  const Choice choice = ChooseMerge(idle());
  const bool is_short = choice.aim == MergeAim::kShortScans;
  if (choice.parts.empty() || (only_short && !is_short)) return {};
  // Searches cost more for as long as a merge takes. This is decided once, since a thread cannot
  // raise its priority, and writers must not keep pace with a merge of low priority.
  const bool searches_wait =
      choice.work != Choice::Work::kConvert && replica_.view()->search_load->steady();
  const Claim claim(*this, choice.parts, searches_wait);
  if (!is_short) long_merge_began_at_ = Clock::now();
  lock.unlock();

  BuildOptions options = limits;
  if (behind() || searches_wait) options.urgency = Urgency::kHigh;
  options.progress = [&](std::string_view step, double done) {
    claim.Report(done);
    return !limits.progress || limits.progress(step, done);
  };
  Status outcome = Perform(choice, options);
  if (outcome.ok() || outcome.code() == Code::kCancelled || replica_.destroyed()) return {};
  const MutexLock errors(mutex_);
  const Clock::time_point now = Clock::now();
  std::erase_if(failed_merges_, [&](const auto& entry) { return entry.second.retry_at <= now; });
  failed_merges_[choice.parts.front().id()] = {
      now + (outcome.code() == Code::kDiskFull ? kFullDiskMergeBackoff : kFailedMergeBackoff),
      outcome};
  return outcome;
}

Status Compactor::Perform(const Choice& choice, const BuildOptions& limits) {
  const BuildOptions options = Cancellable(limits);
  if (choice.work == Choice::Work::kAddOverlay) {
    return AddOverlay(*replica_.view(), choice.parts.front(), options);
  }
  RETURN_IF_ERROR(choice.work == Choice::Work::kConvert ? Convert(choice.parts.front(), options)
                                                        : MergeParts(choice, options));
  CrashPoint("node-merge-installed");
  return {};
}

Status Compactor::MergeParts(const Choice& choice, const BuildOptions& limits) {
  const std::vector<Part>& parts = choice.parts;
  StagingPartition rows({.schema = replica_.schema(), .parts = parts});
  const Footprint needed = rows.FootprintIn(storage_);
  RETURN_IF_ERROR(CheckFreeSpaceToBuild(storage_, needed.staged_bytes + needed.indexed_bytes));

  std::shared_ptr<const View> view = replica_.view();
  BuildOptions options = OptionsToJoin(*view, rows.base().points(), limits);
  options.graph =
      choice.work == Choice::Work::kMergeIntoGraph ? GraphSource::kKept : GraphSource::kNone;
  const bool idle = choice.aim == MergeAim::kCheapSearches;
  // The largest segment's quantizer is the whole shard's, so only its merge learns a new one.
  const Part& largest = view->parts.front();
  const bool takes_largest = std::ranges::count(parts, largest.id(), &Part::id) > 0;
  if (takes_largest && (idle || largest.live->size() < kRowsOfLastingQuantizer))
    options.quantizer_from = nullptr;
  if (!idle) options.tuning.rows_per_probe = kRowsPerProbeOfPassingSegment;
  if (options.graph == GraphSource::kKept) {
    ASSIGN_OR_RETURN(options.sample_queries, rows.base().SampleQueries());
    // Another segment keeps its own, and damage to it must not stop this merge.
    if (options.sample_queries.empty() && rows.base().points() >= kRowsWorthSampleQueries) {
      if (Result<std::vector<float>> others = view->SampleQueries(); others.ok())
        options.sample_queries = *std::move(others);
    }
  }
  const std::vector<points::FieldPath> fields = view->IndexedFields();
  view.reset();  // Or it would keep segments that other merges replace meanwhile.

  ASSIGN_OR_RETURN(const std::optional<BuiltPart> built, rows.Build(storage_, options, fields));
  CrashPoint("node-merge-built");
  if (built && replica_.view()->search_load->steady()) {
    AddOverlaysForMerge(*replica_.view(), *built, parts, options);
    // That reads the new segment. If it was written wrong, its sources must stay.
    if (Status damage = built->part.segment->damage(); !damage.ok()) {
      storage_.RetireAtOnce(built->part.id());
      return damage;
    }
  }
  return Install(built ? &built->part : nullptr, [&](Contents& next) {
    ReplaceParts(next.view, parts, WithoutRows(built, RowsThatDied(parts, next.view)));
  });
}

Status Compactor::Convert(const Part& old, const BuildOptions& limits) {
  ASSIGN_OR_RETURN(const Part made, ClonePart(storage_, replica_.schema(), old, limits));
  return Install(&made, [&](Contents& next) {
    ReplaceParts(next.view, {old}, Part{made.segment, LiveRowsIn(next.view, old)});
  });
}

}  // namespace gorgeous::store
