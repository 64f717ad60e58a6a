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

struct AppendOptions {
  MemoryBudget budget;
  bool replayed = false;  // Another replica has taken the entries, so the budget refuses none.
  bool keep_log = false;  // Past its flush, for a replica that will have to catch up.
};

// A replica at one moment.
struct Snapshot {
  std::shared_ptr<const View> view;
  Position position;
  MigrationIntents migration_intents;
};

// What a replica is to hold, in place of all that it does.
struct Image {
  MemoryBudget budget;
  std::vector<Part> parts;  // Of new segments, which are durable, and of those in `kept`.
  std::set<std::int64_t> kept;
  std::vector<Point> buffered;
  Position position;
  MigrationIntents migration_intents;
};

// One copy of one shard: segments, a buffer of recent writes, and the log that makes those durable.
// docs/storage.md explains how they fit together.
//
// Thread-safe. Of the const methods, TakeSnapshot and those that read the log wait for the disk.
class Replica {
 public:
  // It has no room with this many segments, or this many buffers' worth of writes.
  static constexpr std::size_t kMaxSegments = 24;
  static constexpr std::uint64_t kMaxBuffers = 2;
  // Past this many buffers' worth, its log is erased even if it was to be kept.
  static constexpr std::uint64_t kMaxKeptBuffers = 16;

  // Loads the segments and replays the log.
  Replica(Storage& storage, const ReplicaKey& key, const Result<Manifest>& manifest);

  const ReplicaKey& key() const { return key_; }
  const Schema& schema() const { return schema_; }
  // Never null, even if it is out of service.
  std::shared_ptr<const View> view() const;
  Position position() const { return contents()->last; }
  // Whether it has a manifest.
  bool stored() const;
  // Those that the manifest names.
  std::set<std::int64_t> SegmentIds() const;

  // Fails if it is out of service.
  Result<std::shared_ptr<const View>> Serving() const;
  Result<Snapshot> TakeSnapshot() const;

  // Damage that has been met in a segment, or in its records in RocksDB. It serves on, but what
  // needs the damaged part fails. Only Adopt mends it.
  Status damage() const;
  Status records_damage() const;
  // Ignores an error that is no sign of damage.
  void NoteRecordsDamage(const Status& error) const;
  // Lets a salvage leave out its damaged records, since another replica has them.
  void GiveUpRecords() { gave_up_records_ = true; }
  bool may_lose_records() const { return gave_up_records_ || destroyed_; }

  // Returns its position once the entries are synced and visible. If they do not follow on from
  // where it was, nothing changes. They apply whole, and whether or not there is room.
  Result<Position> Append(std::vector<LogEntry> entries, const AppendOptions& options);
  // Why writers should wait.
  Status CheckRoom() const;
  // The entries that follow `after`: the first, and more up to `max_bytes`. kNotFound if the log
  // does not pass through there.
  Result<std::vector<LogEntry>> ReadLog(Position after, std::uint64_t max_bytes) const;

  // One synced write, which also mends a replica that is out of service. Refused unless it is
  // still at `expected`. A failure disposes of the image's new segments.
  Status Adopt(Image image, Position expected);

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

  // Ends its flush and merges, and removes all that it holds.
  Status Destroy();

 private:
  using Clock = std::chrono::steady_clock;
  class Claim;
  // A merge that fails leaves its largest segment out for a while, so that smaller ones still
  // merge.
  struct FailedMerge {
    Clock::time_point retry_at;
    Status error;
  };

  std::shared_ptr<const Contents> contents() const;
  void Publish(Contents next);
  // These need `write_mutex_`. Install syncs `changes` with the manifest of `next`, publishes it,
  // and retires what it dropped.
  Status Install(Contents next, db::Changes changes = {});
  Status InstallImage(Image& image, Position expected);
  void NoteRepair(const Status& damage) const;  // Ignores an OK.

  // replica_builds.cpp. These need `mutex_`.
  bool idle() const;
  bool WantsFlush(bool idle) const;
  std::vector<Part> ChooseMerge(bool idle) const;
  Status MergeError(const Part& part) const;
  Status UpkeepError() const;

  Status FlushBuffer(const BuildOptions& limits);
  BuildOptions UpkeepOptions(const BuildOptions& limits, std::uint64_t rows) const;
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
  bool keep_log_ = false;
  std::uint64_t logged_bytes_ = 0;  // Since the log was last erased.

  mutable std::mutex mutex_;  // For all below, and never held across a wait for the disk.
  std::condition_variable changed_;
  std::shared_ptr<const Contents> contents_;
  Clock::time_point written_at_ = Clock::now();
  std::set<std::int64_t> claimed_;       // Segments that a build is reading.
  std::multiset<std::uint64_t> pinned_;  // For each build, the last write that its rows hold.
  Status flush_error_;
  mutable Status records_damage_;
  std::map<std::int64_t, FailedMerge> failed_merges_;  // By their largest segment.
  std::atomic<int> merges_ = 0;
  std::atomic<int> adoptions_ = 0;  // Builds give up for them.
  std::atomic<bool> destroyed_ = false;
  std::atomic<bool> gave_up_records_ = false;
};

}  // namespace gorgeous::store
