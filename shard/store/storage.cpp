#include "shard/store/storage.h"

#include <unistd.h>

#include <cerrno>
#include <filesystem>

#include "common/base/parallel.h"
#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "shard/store/row_table.h"

namespace gorgeous::store {

std::string MetaFolderIn(const std::string& directory) { return directory + "/meta"; }

std::string SegmentFolderIn(const std::string& directory) { return directory + "/segments"; }

std::string SegmentPathIn(const std::string& directory, std::int64_t segment_id) {
  return SegmentFolderIn(directory) + "/" + FormatId(segment_id) + ".seg";
}

bool Storage::DeferRemoval(std::int64_t segment_id) {
  if (keeping_files_) deferred_removals_.push_back(segment_id);
  return keeping_files_;
}

void Storage::RemoveFile(std::int64_t segment_id) {
  {
    const MutexLock lock(removal_mutex_);
    if (DeferRemoval(segment_id)) return;
  }
  const std::string path = SegmentPath(segment_id);
  if (unlink(path.c_str()) == 0 || errno == ENOENT) return;
  const int error_number = errno;
  LogWarning("{}", SystemError(error_number, "cannot remove " + path).message());
}

void Storage::DiscardFile(std::int64_t segment_id) {
  if (!database_->CheckFreeSpace(0).ok()) {
    const std::string path = SegmentPath(segment_id);
    std::error_code ignored;  // If this fails, the space is freed once the file is closed.
    const MutexLock lock(removal_mutex_);
    if (DeferRemoval(segment_id)) return;
    if (std::filesystem::hard_link_count(path, ignored) == 1) {
      std::filesystem::resize_file(path, 0, ignored);
    }
  }
  RemoveFile(segment_id);
}

Status Storage::WhileKeepingFiles(const std::function<Status()>& work) {
  const MutexLock keeper(keeper_mutex_);
  MutexLock lock(removal_mutex_);
  keeping_files_ = true;
  lock.unlock();
  Status outcome = CatchExceptions(work);
  lock.lock();
  keeping_files_ = false;
  const std::vector<std::int64_t> deferred = std::exchange(deferred_removals_, {});
  lock.unlock();
  for (const std::int64_t segment_id : deferred) RemoveFile(segment_id);
  return outcome;
}

void Storage::Retire(std::int64_t segment_id, std::weak_ptr<const void> users) {
  const MutexLock lock(mutex_);
  retired_.push_back({segment_id, std::move(users)});
}

void Storage::ReclaimLater(const std::string& prefix) {
  const MutexLock lock(mutex_);
  to_reclaim_.insert(prefix);
}

void Storage::CollectGarbage() {
  EraseUnused();
  MutexLock lock(mutex_);
  const std::set<std::string> prefixes = std::exchange(to_reclaim_, {});
  lock.unlock();
  for (const std::string& prefix : prefixes) {
    const Status reclaimed = database_->Reclaim(prefix);
    if (!reclaimed.ok())
      LogWarning("erased rows keep their space for now: {}", reclaimed.message());
  }
}

void Storage::EraseUnused() {
  std::vector<std::int64_t> unused;
  {
    const MutexLock lock(mutex_);
    std::erase_if(retired_, [&](const Retired& segment) {
      if (!segment.users.expired()) return false;
      unused.push_back(segment.segment_id);
      return true;
    });
  }
  if (unused.empty()) return;
  CrashPoint("node-sweeping");
  db::Changes changes;
  for (const std::int64_t id : unused) changes.push_back(RowTable(*database_, id).Erase());
  // A manifest whose write failed may be on disk all the same, and name one of these files. That
  // cannot be so once a later write is synced, so the files go only after this one.
  const bool erased = database_->Write(changes, db::Sync::kYes).ok();
  for (const std::int64_t id : unused) {
    if (!erased) {
      Retire(id);
      continue;
    }
    RemoveFile(id);
    ReclaimLater(RowTable::PrefixOf(id));
  }
}

void Storage::AnnounceWork() {
  const MutexLock lock(mutex_);
  ++announcements_;
  work_announced_.notify_all();
}

void Storage::AwaitWork(std::uint64_t& seen, std::chrono::milliseconds timeout) {
  MutexLock lock(mutex_);
  work_announced_.wait_for(lock, timeout,
                           [&]() REQUIRES(mutex_) { return announcements_ != seen; });
  seen = announcements_;
}

}  // namespace gorgeous::store
