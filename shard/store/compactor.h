#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <vector>

#include "common/base/clock.h"
#include "common/base/mutex.h"
#include "shard/store/contents.h"
#include "shard/store/merge_pace.h"
#include "shard/store/merge_policy.h"
#include "shard/store/part_builder.h"

namespace gorgeous::store {

class Replica;

// Decides when a replica flushes and merges, and does that work on its callers' threads.
//
// A flush encodes the memtable into a segment without a graph. A merge combines segments: it keeps
// the largest graph among them, and inserts the other rows. Both build from a view while writes go
// on, and then mark dead in the new segment the rows that have died in its sources meanwhile.
// Thread-safe.
class Compactor {
 public:
  // Writers get backpressure at this many segments, or at this many memtables' worth of unflushed
  // writes.
  static constexpr std::size_t kMaxSegments = 32;
  static constexpr std::uint64_t kMaxUnflushedMemtables = 2;
  // They get it too under steady searches, while segments without a graph that no merge has
  // taken up cost each search this much.
  static constexpr std::uint64_t kMaxScanCost = 5120;
  static_assert(kMaxScanCost > kScanCostWorthAGraph, "or no short merge would end the wait");

  // Cancels the flush and the merges, waits until they have stopped, and lets none start while it
  // lives. Replica::InstallImage and Destroy must wait for that, so a caller that will hold up
  // others during those takes one beforehand.
  class Pause {
   public:
    explicit Pause(Compactor& compactor);
    Pause(const Pause&) = delete;
    Pause& operator=(const Pause&) = delete;
    ~Pause() { --compactor_.pauses_; }

   private:
    Compactor& compactor_;
  };

  Compactor(Storage& storage, Replica& replica) : storage_(storage), replica_(replica) {}

  // None is due in a folder of release 0.1.0 that has not been upgraded: see IdentityStore.
  bool FlushIsDue() const;
  // A small flush has few points, as when the same ones are written again and again.
  bool SmallFlushIsDue() const;
  bool LargeFlushIsDue() const;
  bool MergeIsDue() const;
  // A short merge is one for MergeAim::kShortScans. MergeIsDue covers those too.
  bool ShortMergeIsDue() const;
  // Whether the vector caches must shrink to keep the replica within its budget, or can grow again.
  bool FittingIsDue() const;
  // Whether a flush or a merge is due or under way, or will be due once writes pause.
  bool merging() const;
  // Whether so many segments wait for merges that writers are, or soon will be, held back.
  bool behind() const;
  // The error of the last flush, or of a merge that has not been tried again.
  Status error() const;
  // Fails if writers should wait for flushes and merges to catch up, and says why. It may wait for
  // the disk.
  Status CheckBackpressure();

  // Turns the memtable into a segment. `limits` gives the memory limit, threads and cancellation.
  Status Flush(const BuildOptions& limits);
  // Merges the segments that the merge policy chooses, or else converts one of release 0.1.0, if
  // there is any. Several merges may run at once, each on segments of its own.
  Status Merge(const BuildOptions& limits);
  // The same, but it does nothing unless the merge is a short one.
  Status ShortMerge(const BuildOptions& limits);
  // Resizes the vector caches, as memory_fit.h describes.
  Status FitMemory();

  // The replica calls these after each write, and when it has new contents.
  void NoteWrite();
  void ForgetErrors();

 private:
  class Claim;
  struct Choice {
    enum class Work : std::uint8_t {
      kMergeIntoGraph,     // Keeps the largest graph among the parts, and inserts the other rows.
      kMergeWithoutGraph,  // Only joins the rows of parts that have no graph.
      kAddOverlay,         // For one part, whose files stay as they are.
      kConvert,            // Gives one part of release 0.1.0 a point file.
    };

    std::vector<Part> parts;  // Sorted by MergesLater. Empty if there is nothing to do.
    MergeAim aim = MergeAim::kCheapWrites;
    Work work = Work::kMergeIntoGraph;
  };
  // After a merge fails, its largest segment is left out of merges until `retry_at`, so that the
  // smaller ones can still merge.
  struct FailedMerge {
    Clock::time_point retry_at;
    Status error;
  };

  bool stopped() const;
  // Whether the replica has had no write for StoreOptions::idle_after.
  bool idle() const REQUIRES(mutex_);
  bool WantsFlush(bool idle) const REQUIRES(mutex_);
  bool SearchesNeedWritersToWait(const View& view);
  std::uint64_t WaitingScanCost(const View& view) const REQUIRES(mutex_);
  Choice ChooseMerge(bool idle) const REQUIRES(mutex_);
  std::uint64_t CacheHeadroomBytes() const;
  Status MergeError(const Part& part) const REQUIRES(mutex_);
  bool IsFree(const Part& part) const REQUIRES(mutex_);  // For a merge to take.

  BuildOptions Cancellable(const BuildOptions& limits) const;
  Status FlushMemtable(const Contents& source, const BuildOptions& limits);
  Status ChooseAndMerge(bool only_short, const BuildOptions& limits);
  Status MergeParts(const Choice& choice, const BuildOptions& limits);
  Status Perform(const Choice& choice, const BuildOptions& limits);
  Status Convert(const Part& old, const BuildOptions& limits);
  // Has the replica install the contents that `edit` makes, which hold `made` if there is one.
  Status Install(const Part* made, const std::function<void(Contents&)>& edit);

  Storage& storage_;
  Replica& replica_;
  Mutex flush_mutex_;    // Held across a flush.
  mutable Mutex mutex_;  // Never held across a wait for the disk.
  std::condition_variable claim_ended_;
  Clock::time_point written_at_ GUARDED_BY(mutex_) = Clock::now();
  Clock::time_point long_merge_began_at_ GUARDED_BY(mutex_);
  int claims_ GUARDED_BY(mutex_) = 0;                  // The flushes and merges under way.
  std::set<std::int64_t> claimed_ GUARDED_BY(mutex_);  // The segments that merges are reading.
  std::optional<MergePace> pace_ GUARDED_BY(mutex_);   // Of the merge that writers keep pace with.
  Status flush_error_ GUARDED_BY(mutex_);
  // Keyed by the id of each merge's largest segment.
  std::map<std::int64_t, FailedMerge> failed_merges_ GUARDED_BY(mutex_);
  std::atomic<int> pauses_ = 0;
};

}  // namespace gorgeous::store
