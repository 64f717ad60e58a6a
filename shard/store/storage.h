#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "common/base/mutex.h"
#include "common/db/database.h"
#include "common/process/repair_log.h"
#include "shard/segment/segment_builder.h"
#include "shard/store/identity.h"

namespace gorgeous::store {

struct StoreOptions {
  // A replica's memtable is flushed to a segment at this size.
  std::uint64_t memtable_bytes = 4 << 20;
  // With no write for this long, a replica merges more eagerly.
  std::chrono::milliseconds idle_after{5000};
  // The ids, as FormatId writes them, of collections whose replicas are to serve even though
  // RocksDB's log may have lost their last writes.
  std::set<std::string> accept_lost_writes;
  std::shared_ptr<RepairLog> repairs = std::make_shared<RepairLog>();
};

// The error of a call on a replica that has been deleted.
inline Status Dropped() { return {Code::kUnavailable, "it has been dropped"}; }

// The error of a read of a replica that is not active.
inline Status Inactive() {
  return {Code::kUnavailable,
          "it is not active: the coordinator has yet to confirm that it is current"};
}

// `directory` is a node's data folder.
std::string MetaFolderIn(const std::string& directory);
std::string SegmentFolderIn(const std::string& directory);
segment::SegmentPaths SegmentPathsIn(const std::string& directory, std::int64_t segment_id);
// The paths of every file that the segment may have.
std::vector<std::string> SegmentFilesIn(const std::string& directory, std::int64_t segment_id);

// What the replicas of one node share: its database, its folder of segments, its identity, and the
// collection of garbage in them. Thread-safe.
class Storage {
 public:
  Storage(std::shared_ptr<db::Database> database, std::string directory, StoreOptions options)
      : options_(std::move(options)),
        database_(std::move(database)),
        directory_(std::move(directory)),
        identity_(*database_, directory_, *options_.repairs) {}

  db::Database& database() const { return *database_; }
  const std::shared_ptr<db::Database>& shared_database() const { return database_; }
  const std::string& directory() const { return directory_; }
  const StoreOptions& options() const { return options_; }
  IdentityStore& identity() { return identity_; }
  const IdentityStore& identity() const { return identity_; }
  // The folder of the segment files. Scratch files, which have no names, go there too.
  std::string segment_folder() const { return SegmentFolderIn(directory_); }
  segment::SegmentPaths SegmentPaths(std::int64_t id) const {
    return SegmentPathsIn(directory_, id);
  }
  // Removes a segment's files. A failure is logged, and the node's next start tries again.
  void RemoveFiles(std::int64_t segment_id);
  // Removes them too, but on a full disk truncates them first. That frees their space at once, and
  // fails any reader that still has them open. A file that has another hard link is never
  // truncated.
  void DiscardFiles(std::int64_t segment_id);
  // Runs `work`, one caller's at a time. Meanwhile those two return at once, and their files are
  // removed after it.
  Status WhileKeepingFiles(const std::function<Status()>& work);

  // Schedules the removal of a segment that no manifest names any more. Searches may still need an
  // old row table, so CollectGarbage erases its records and files only once `users` has expired.
  void Retire(std::int64_t segment_id, std::weak_ptr<const void> users = {});
  // The same for a segment that no manifest on disk can name, whose files are removed right away.
  void RetireAtOnce(std::int64_t segment_id, std::weak_ptr<const void> users = {});
  // Has CollectGarbage free the disk space of keys that were erased under `prefix`, once none have
  // been for a while. As long as writes go on, RocksDB's own compactions do that more cheaply.
  void ReclaimLater(const std::string& prefix);
  // Does what Retire and ReclaimLater have scheduled. Waits for the disk.
  void CollectGarbage();

  // Each replica tells how its Contents::unflushed_bytes change.
  void CountUnflushed(std::uint64_t before_bytes, std::uint64_t after_bytes);
  // The size at which a memtable is to be flushed now. That is StoreOptions::memtable_bytes, unless
  // the node's memtables together pass kMaxMemtablesInAll times that. The larger ones then go
  // early.
  std::uint64_t FlushThresholdBytes() const;
  static constexpr std::uint64_t kMaxMemtablesInAll = 16;

  // A counter that rises after each change to what the node reports to the coordinator.
  std::int64_t changes() const { return changes_; }
  void CountChange() const { ++changes_; }

  // AwaitWork returns after `timeout`, or as soon as there has been an announcement since the call
  // that set `seen`. The flush and merge threads sleep in it.
  void AnnounceWork();
  void AwaitWork(std::uint64_t& seen, std::chrono::milliseconds timeout);

 private:
  struct Retired {
    std::int64_t segment_id;
    std::weak_ptr<const void> users;
  };

  // Returns true if files are being kept, and then notes this one for later.
  bool DeferRemoval(std::int64_t segment_id) REQUIRES(removal_mutex_);
  void EraseUnused();

  const StoreOptions options_;
  const std::shared_ptr<db::Database> database_;
  const std::string directory_;
  IdentityStore identity_;
  mutable std::atomic<std::int64_t> changes_ = 0;
  std::atomic<std::uint64_t> unflushed_bytes_ = 0;
  std::atomic<std::int64_t> unflushed_replicas_ = 0;
  Mutex keeper_mutex_;  // Held across WhileKeepingFiles.
  Mutex removal_mutex_;
  bool keeping_files_ GUARDED_BY(removal_mutex_) = false;
  std::vector<std::int64_t> deferred_removals_ GUARDED_BY(removal_mutex_);
  Mutex mutex_;
  std::vector<Retired> retired_ GUARDED_BY(mutex_);
  std::map<std::string, Clock::time_point> reclaim_at_ GUARDED_BY(mutex_);  // By prefix.
  std::condition_variable work_announced_;
  std::uint64_t announcements_ GUARDED_BY(mutex_) = 0;
};

}  // namespace gorgeous::store
