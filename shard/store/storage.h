#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "common/db/database.h"
#include "common/process/repair_log.h"

namespace gorgeous::store {

struct StoreOptions {
  // A replica's recent writes are flushed to a segment at this size.
  std::uint64_t buffer_bytes = 4 << 20;
  // With no write for this long, a replica merges more eagerly.
  std::chrono::milliseconds idle_after{5000};
  // The collections, as FormatId writes them, whose replicas serve though RocksDB's log has lost
  // their last writes.
  std::set<std::string> accept_lost_writes;
  std::shared_ptr<RepairLog> repairs = std::make_shared<RepairLog>();
};

inline Status Dropped() { return {Code::kUnavailable, "it has been dropped"}; }

// `directory` is a node's data folder.
std::string SegmentFolderIn(const std::string& directory);
std::string SegmentPathIn(const std::string& directory, std::int64_t segment_id);

// What the replicas of one node share. Thread-safe.
class Storage {
 public:
  Storage(std::shared_ptr<db::Database> database, std::string directory, StoreOptions options)
      : options_(std::move(options)),
        database_(std::move(database)),
        directory_(std::move(directory)) {}

  db::Database& database() const { return *database_; }
  const std::shared_ptr<db::Database>& shared_database() const { return database_; }
  const std::string& directory() const { return directory_; }
  const StoreOptions& options() const { return options_; }
  // Also holds scratch files, which have no names.
  std::string segment_folder() const { return SegmentFolderIn(directory_); }
  std::string SegmentPath(std::int64_t id) const { return SegmentPathIn(directory_, id); }
  // A failure is logged, and left to the next start.
  void RemoveFile(std::int64_t segment_id) const;
  // As RemoveFile, but on a full disk it frees the space at once, which fails the file's readers.
  void DiscardFile(std::int64_t segment_id) const;

  // Takes a segment that no manifest names any more. Once `users` has expired, since searches may
  // still need its payloads, Sweep erases all that is left of it.
  void Retire(std::int64_t segment_id, std::weak_ptr<const void> users = {});
  // Has Sweep free the disk space of keys that were erased under `prefix`.
  void ReclaimLater(const std::string& prefix);
  void Sweep();

  // Counted after each change to what a replica holds.
  std::int64_t changes() const { return changes_; }
  void CountChange() const { ++changes_; }

  // Ends a wait for work, of each thread whose `seen` is older than this call.
  void AnnounceWork();
  void AwaitWork(std::uint64_t& seen, std::chrono::milliseconds timeout);

 private:
  struct Retired {
    std::int64_t segment_id;
    std::weak_ptr<const void> users;
  };

  void EraseUnused();

  const StoreOptions options_;
  const std::shared_ptr<db::Database> database_;
  const std::string directory_;
  mutable std::atomic<std::int64_t> changes_ = 0;
  std::mutex mutex_;
  std::vector<Retired> retired_;
  std::set<std::string> to_reclaim_;
  std::condition_variable work_announced_;
  std::uint64_t announcements_ = 0;
};

}  // namespace gorgeous::store
