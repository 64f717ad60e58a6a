#include "shard/store/storage.h"

#include <unistd.h>

#include <cerrno>
#include <filesystem>

#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "shard/store/row_table.h"

namespace gorgeous::store {

std::string SegmentFolderIn(const std::string& directory) { return directory + "/segments"; }

std::string SegmentPathIn(const std::string& directory, std::int64_t segment_id) {
  return SegmentFolderIn(directory) + "/" + FormatId(segment_id) + ".seg";
}

void Storage::RemoveFile(std::int64_t segment_id) const {
  const std::string path = SegmentPath(segment_id);
  if (unlink(path.c_str()) == 0 || errno == ENOENT) return;
  const int error_number = errno;
  LogWarning("{}", SystemError(error_number, "cannot remove " + path).message());
}

void Storage::DiscardFile(std::int64_t segment_id) const {
  std::error_code ignored;  // The space is then free once the file is closed.
  if (!database_->CheckRoom(0).ok())
    std::filesystem::resize_file(SegmentPath(segment_id), 0, ignored);
  RemoveFile(segment_id);
}

void Storage::Retire(std::int64_t segment_id, std::weak_ptr<const void> users) {
  const std::lock_guard lock(mutex_);
  retired_.push_back({segment_id, std::move(users)});
}

void Storage::ReclaimLater(const std::string& prefix) {
  const std::lock_guard lock(mutex_);
  to_reclaim_.insert(prefix);
}

void Storage::Sweep() {
  EraseUnused();
  std::unique_lock lock(mutex_);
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
    const std::lock_guard lock(mutex_);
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
  // A manifest write that failed may still name a file. None does once a later write is synced.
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
  const std::lock_guard lock(mutex_);
  ++announcements_;
  work_announced_.notify_all();
}

void Storage::AwaitWork(std::uint64_t& seen, std::chrono::milliseconds timeout) {
  std::unique_lock lock(mutex_);
  work_announced_.wait_for(lock, timeout, [&] { return announcements_ != seen; });
  seen = announcements_;
}

}  // namespace gorgeous::store
