#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <set>
#include <vector>

#include "common/base/mutex.h"
#include "shard/store/compactor.h"
#include "shard/store/contents.h"

namespace gorgeous::store {

// The settings that the coordinator sends with each write.
struct AppendOptions {
  MemoryBudget budget;
  // Another replica has accepted these entries, so the budget must not refuse them.
  bool replayed = false;
  // Keeps flushed entries in the log, for another replica that will have to catch up.
  bool keep_log = false;
  // Past it the append fails and changes nothing, unless it has begun to commit.
  Deadline deadline;
  db::Priority priority = db::Priority::kNormal;
};

// A replica at one moment.
struct Snapshot {
  std::shared_ptr<const View> view;
  Position position;
  MigrationIntents migration_intents;
  bool active = false;
};

// The complete new contents of a replica, from a build or from a transfer.
struct Image {
  MemoryBudget budget;
  std::vector<Part> parts;  // New segments, which must already be durable, and those in `kept`.
  // The ids of the segments in `parts` that the replica has already.
  std::set<std::int64_t> kept;
  std::vector<Point> memtable_points;
  Position position;
  MigrationIntents migration_intents;
  bool active = false;  // Whether the replica is active once it has these contents.
};

// One node's replica of one shard, stored much like an LSM tree. This class holds its contents, and
// makes each change to them durable before readers see it. A write goes to the log and the
// memtable, and its Compactor moves the points on into segments. docs/storage.md explains how the
// parts fit together.
//
// Thread-safe. Of the const methods, only TakeSnapshot and those that read the log may wait for the
// disk.
class Replica {
 public:
  // Past this many memtables' worth, the log is truncated even if AppendOptions::keep_log is set.
  static constexpr std::uint64_t kMaxRetainedMemtables = 16;

  // Loads the segments and replays the log. If that fails, or `manifest` is an error, the replica
  // is out of service: it refuses reads and writes until InstallImage replaces its contents.
  Replica(Storage& storage, const ReplicaKey& key, const Result<Manifest>& manifest);

  const ReplicaKey& key() const { return key_; }
  const Schema& schema() const { return schema_; }
  const Storage& storage() const { return storage_; }
  Compactor& compactor() { return compactor_; }
  const Compactor& compactor() const { return compactor_; }

  std::shared_ptr<const Contents> contents() const;
  bool destroyed() const { return destroyed_; }
  // The current view. It is never null, even if the replica is out of service.
  std::shared_ptr<const View> view() const;
  Position position() const { return contents()->last; }
  // Whether it has a manifest on disk, which it gets with its first write or image.
  bool stored() const;
  // The ids of the segments that its manifest names.
  std::set<std::int64_t> SegmentIds() const;

  // Both fail if the replica is out of service or destroyed.
  Result<std::shared_ptr<const View>> Serving() const;
  Result<Snapshot> TakeSnapshot() const;

  // A replica that has been loaded or copied may be outdated, as when its folder was put back from
  // a backup. So clients may read it only once the coordinator has compared its position and made
  // it active. The flag is never stored.
  bool active() const;
  // Makes it active if it is in service and at `position`.
  void ActivateAt(Position position);
  void Deactivate();
  // As Serving, but it also fails unless the replica is active.
  Result<std::shared_ptr<const View>> ActiveView() const;
  // Whether StoreOptions::accept_lost_writes put its present contents back in service.
  bool loss_accepted() const { return contents()->loss_accepted; }

  // The damage that reads have met in any of its segments or its records in RocksDB, and in the
  // records alone. A damaged replica goes on serving, but calls that need the damaged part fail.
  // InstallImage repairs it.
  Status damage() const;
  Status records_damage() const;
  // Records `error` as damage to its records, unless it is another kind of error.
  void NoteRecordsDamage(const Status& error) const;
  // Lets a salvage of the database leave out its damaged records, since another replica has them.
  void AllowRecordLoss() { record_loss_allowed_ = true; }
  bool may_lose_records() const { return record_loss_allowed_ || destroyed_; }

  // Applies the entries, all or none, and returns the replica's position once they are synced and
  // visible. If they do not follow on from its position, it returns that and changes nothing. It
  // ignores backpressure.
  Result<Position> Append(std::vector<LogEntry> entries, const AppendOptions& options);
  // Returns the entries that follow `after`, up to `max_bytes` but at least one if there are any.
  // Fails with kNotFound if the log does not pass through `after`.
  Result<std::vector<LogEntry>> ReadLog(Position after, std::uint64_t max_bytes) const;

  // Replaces all of its contents with `image` in one synced write, which also repairs a replica
  // that is damaged or out of service. Fails unless the replica is still at `expected`. After a
  // failure the image's new segments are removed.
  Status InstallImage(Image image, Position expected);

  // For the compactor: installs the contents that `edit` makes of the present ones, which must hold
  // the same points. No write happens meanwhile.
  Status Rearrange(const std::function<void(Contents&)>& edit);

  // Checks that the unflushed writes can be read back from the log.
  Status VerifyLog() const;

  // Cancels its flush and merges, and removes all that it holds. Later reads and writes fail.
  Status Destroy();

 private:
  void SetActive(bool active);
  // Makes `next` the contents that readers see.
  void Publish(Contents next) REQUIRES(write_mutex_);
  // Syncs `changes` together with the manifest of `next`, publishes `next`, and retires the
  // segments that it no longer has.
  Status Install(Contents next, db::Changes changes = {}) REQUIRES(write_mutex_);
  Status InstallImageLocked(Image& image, Position expected) REQUIRES(write_mutex_);
  // Adds `damage` to the node's list of repairs, unless it is OK.
  void NoteRepair(const Status& damage) const;

  Storage& storage_;
  const ReplicaKey key_;
  const Schema schema_;
  const WriteLog log_;

  // The locks are taken in this order: the first of these, the compactor's, and then the second.
  mutable Mutex write_mutex_;  // Held across any change of `contents_`.
  std::uint64_t erased_sequence_ GUARDED_BY(write_mutex_) = 0;  // The log is erased up to here.
  bool keep_log_ GUARDED_BY(write_mutex_) = false;
  std::uint64_t logged_bytes_ GUARDED_BY(write_mutex_) = 0;  // Since the log was last erased.

  mutable Mutex mutex_;  // Never held across a wait for the disk.
  std::shared_ptr<const Contents> contents_ GUARDED_BY(mutex_);
  bool active_ GUARDED_BY(mutex_) = false;
  mutable Status records_damage_ GUARDED_BY(mutex_);
  std::atomic<bool> destroyed_ = false;
  std::atomic<bool> record_loss_allowed_ = false;
  Compactor compactor_{storage_, *this};
};

}  // namespace gorgeous::store
