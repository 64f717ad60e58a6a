#include "shard/store/storage.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>

#include "common/base/parallel.h"
#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "shard/store/segment_records.h"

namespace gorgeous::store {
namespace {

constexpr std::chrono::seconds kReclaimDelay{2};
// Reclaiming rewrites other replicas' records too, which a deletion bitmap is not worth.
constexpr std::uint64_t kMinBytesToReclaim = 256 << 10;

}  // namespace

std::string MetaFolderIn(const std::string& directory) { return directory + "/meta"; }

std::string SegmentFolderIn(const std::string& directory) { return directory + "/segments"; }

segment::SegmentPaths SegmentPathsIn(const std::string& directory, std::int64_t segment_id) {
  const std::string stem = SegmentFolderIn(directory) + "/" + FormatId(segment_id);
  return {.index = stem + ".seg", .points = stem + ".pts", .fields = stem + ".fld"};
}

std::vector<std::string> SegmentFilesIn(const std::string& directory, std::int64_t segment_id) {
  const segment::SegmentPaths paths = SegmentPathsIn(directory, segment_id);
  return {paths.index, paths.points, paths.fields};
}

bool Storage::DeferRemoval(std::int64_t segment_id) {
  if (keeping_files_) deferred_removals_.push_back(segment_id);
  return keeping_files_;
}

void Storage::RemoveFiles(std::int64_t segment_id) {
  {
    const MutexLock lock(removal_mutex_);
    if (DeferRemoval(segment_id)) return;
  }
  for (const std::string& path : SegmentFilesIn(directory_, segment_id)) {
    if (unlink(path.c_str()) == 0 || errno == ENOENT) continue;
    const int error_number = errno;
    LogWarning("{}", SystemError(error_number, "cannot remove " + path).message());
  }
}

void Storage::DiscardFiles(std::int64_t segment_id) {
  if (!database_->CheckFreeSpace(0).ok()) {
    std::error_code ignored;  // If this fails, the space is freed once the file is closed.
    const MutexLock lock(removal_mutex_);
    if (DeferRemoval(segment_id)) return;
    for (const std::string& path : SegmentFilesIn(directory_, segment_id)) {
      if (std::filesystem::hard_link_count(path, ignored) == 1)
        std::filesystem::resize_file(path, 0, ignored);
    }
  }
  RemoveFiles(segment_id);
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
  for (const std::int64_t segment_id : deferred) RemoveFiles(segment_id);
  return outcome;
}

void Storage::Retire(std::int64_t segment_id, std::weak_ptr<const void> users) {
  const MutexLock lock(mutex_);
  retired_.push_back({segment_id, std::move(users)});
}

void Storage::RetireAtOnce(std::int64_t segment_id, std::weak_ptr<const void> users) {
  RemoveFiles(segment_id);
  Retire(segment_id, std::move(users));
}

void Storage::ReclaimLater(const std::string& prefix) {
  const MutexLock lock(mutex_);
  reclaim_at_[prefix] = Clock::now() + kReclaimDelay;
}

void Storage::CollectGarbage() {
  EraseUnused();
  MutexLock lock(mutex_);
  std::vector<std::string> prefixes;
  std::erase_if(reclaim_at_, [&, now = Clock::now()](const auto& entry) {
    if (entry.second <= now) prefixes.push_back(entry.first);
    return entry.second <= now;
  });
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
  for (const std::int64_t id : unused)
    changes.push_back(db::Change::ErasePrefix(SegmentPrefix(id)));
  // A manifest whose write failed may be on disk all the same, and name one of these files. That
  // cannot be so once a later write is synced, so the files go only after this one.
  const bool erased = database_->Write(changes, db::Sync::kYes).ok();
  for (const std::int64_t id : unused) {
    if (!erased) {
      Retire(id);
      continue;
    }
    RemoveFiles(id);
    if (database_->ApproximateBytes(SegmentPrefix(id)) >= kMinBytesToReclaim)
      ReclaimLater(SegmentPrefix(id));
  }
}

void Storage::CountUnflushed(std::uint64_t before_bytes, std::uint64_t after_bytes) {
  unflushed_bytes_ += after_bytes - before_bytes;
  unflushed_replicas_ += (after_bytes > 0 ? 1 : 0) - (before_bytes > 0 ? 1 : 0);
}

std::uint64_t Storage::FlushThresholdBytes() const {
  const std::uint64_t total_bytes = unflushed_bytes_;
  if (total_bytes / kMaxMemtablesInAll <= options_.memtable_bytes) return options_.memtable_bytes;
  const std::uint64_t mean_bytes = total_bytes / std::max<std::int64_t>(unflushed_replicas_, 1);
  return std::min(mean_bytes, options_.memtable_bytes);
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
