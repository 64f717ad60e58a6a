#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <vector>

#include "shard/store/contents.h"

namespace gorgeous::store {

struct WriteRequest {
  enum class Kind : std::uint8_t { kUpsert, kSetPayload, kRemove };

  Kind kind = Kind::kUpsert;
  std::vector<Point> points;        // With the fields that the kind needs.
  const Filter* only_if = nullptr;  // For kRemove: points that fail it stay.
  std::int64_t generation = 0;      // The one that the caller knows to be committed.
  MemoryBudget budget;
  // Asked last thing before the write applies, so that one whose sender has given up and gone on
  // does not overtake a later one.
  std::function<Status()> still_wanted;
};

// One copy of one shard: segments, a buffer of recent writes, and the log that makes those durable.
// docs/storage.md explains how they fit together.
//
// A job changes it in two steps, Prepare and then Commit or Abort, each of them a single synced
// write, so that the job can change several replicas atomically.
//
// Thread-safe, but run one Prepare at a time. Of the const methods, only VerifyLog waits for the
// disk.
class Replica {
 public:
  struct State {
    std::shared_ptr<const View> current;   // Never null.
    std::shared_ptr<const View> prepared;  // Null unless one awaits its outcome.
  };

  // Writers wait while a replica has this many segments, or this many buffers' worth of writes.
  static constexpr std::size_t kMaxSegments = 24;
  static constexpr std::uint64_t kMaxBuffers = 2;
  static constexpr std::size_t kMaxVectorBytesPerStep = 16 << 20;

  // Loads the segments and replays the log.
  Replica(Storage& storage, const ReplicaKey& key, const Result<Manifest>& manifest);

  const ReplicaKey& key() const { return key_; }
  const Schema& schema() const { return schema_; }
  State state() const;
  // Whether it has a manifest.
  bool stored() const;
  // Those that the manifest names.
  std::set<std::int64_t> SegmentIds() const;

  // What answers a caller who knows that generation `committed` was committed: that one, even if
  // the news has not come here yet, or else a later one.
  Result<std::shared_ptr<const View>> Serving(std::int64_t committed) const;

  // Returns once the write is synced and visible, with the number of its distinct keys that named
  // a point. Writes that arrive together share one sync. A write applies whole, but for a change of
  // payloads whose stored vectors are past kMaxVectorBytesPerStep, which goes in steps.
  Result<std::uint64_t> Write(WriteRequest request);

  // While the caller holds the result, writes from now on win over the rows that Prepare is given.
  // Without it, only those from Prepare's start do.
  std::shared_ptr<const void> MarkJobStart();
  // Builds generation `number` from the current points and then `staged`, where the last of a key
  // wins, and returns its number of points. With nothing staged, that is a rebuild.
  Result<std::uint64_t> Prepare(std::int64_t number, std::optional<StagedRows> staged,
                                const BuildOptions& options);
  // Both do nothing unless `number` is the prepared generation.
  Status Commit(std::int64_t number);
  Status Abort(std::int64_t number);

  bool FlushIsDue() const;
  bool MergeIsDue() const;
  // Whether either is due or under way, or will be once writes pause.
  bool merging() const;
  // Why the last flush failed, or a merge that has not been tried again.
  Status upkeep_error() const;
  // Turns the buffer into a segment. `limits` gives the memory limit, threads and cancellation.
  Status Flush(const BuildOptions& limits);
  // Does nothing unless one is due. Several may run at once, each on segments of its own.
  Status Merge(const BuildOptions& limits);

  // Reads the writes that are not yet in a segment back from the log.
  Status VerifyLog() const;

  // Ends its flush and merges, and removes all that it holds. No Prepare may be running.
  Status Destroy();

 private:
  using Clock = std::chrono::steady_clock;
  struct PendingWrite;
  class Claim;
  // A merge that fails leaves its largest segment out for a while, so that smaller ones still
  // merge.
  struct FailedMerge {
    Clock::time_point retry_at;
    Status error;
  };

  std::shared_ptr<const Contents> contents() const;
  void Publish(Contents next);
  // Needs `write_mutex_`. Syncs the manifest of `next`, publishes it, and retires what it dropped.
  Status Install(Contents next);

  // replica_writes.cpp
  Result<std::uint64_t> WriteWhole(WriteRequest request);
  Status AwaitRoom();
  Status WriteGroup(const std::vector<PendingWrite*>& group);

  // replica_builds.cpp. These need `mutex_`.
  bool idle() const;
  bool WantsFlush(bool idle) const;
  std::vector<Part> ChooseMerge(bool idle) const;
  Status MergeError(const Part& part) const;
  Status UpkeepError() const;

  Status FlushBuffer(const BuildOptions& limits);
  BuildOptions UpkeepOptions(const BuildOptions& limits, std::uint64_t rows,
                             bool yields_to_job) const;
  // Makes a segment of `rows`, if there are any, and has place(contents, its part) enter it.
  using Placement = std::function<void(Contents&, const std::optional<Part>&)>;
  Status BuildAndInstall(StagedRows rows, Claim& claim, const BuildOptions& options,
                         void (*crash_point)(), const Placement& place);

  Storage& storage_;
  const ReplicaKey key_;
  const Schema schema_;
  const WriteLog log_;

  std::mutex flush_mutex_;          // Held across a flush.
  mutable std::mutex write_mutex_;  // Held across any change of `contents_`.
  std::uint64_t erased_sequence_ = 0;
  std::weak_ptr<const std::uint64_t> job_start_;  // The last write before the open job began.

  mutable std::mutex mutex_;  // For all below, and never held across a wait for the disk.
  std::condition_variable changed_;
  std::shared_ptr<const Contents> contents_;
  std::vector<PendingWrite*> pending_;
  bool group_under_way_ = false;
  Clock::time_point written_at_ = Clock::now();
  std::set<std::int64_t> claimed_;       // Segments that a build is reading.
  std::multiset<std::uint64_t> pinned_;  // For each build, the last write that its rows hold.
  Status flush_error_;
  std::map<std::int64_t, FailedMerge> failed_merges_;  // By their largest segment.
  std::atomic<int> merges_ = 0;
  std::atomic<bool> job_waits_ = false;
  std::atomic<bool> destroyed_ = false;
};

}  // namespace gorgeous::store
