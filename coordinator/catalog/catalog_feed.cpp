#include "coordinator/catalog/catalog_feed.h"

#include <set>

namespace gorgeous::coordinator {
namespace {

// A copy that is further behind than this is sent the whole catalog.
constexpr std::size_t kWritesKept = 256;

}  // namespace

void CatalogFeed::Add(const CatalogVersion& version, const db::Changes& changes,
                      const Records& records, RouterPieces pieces) {
  const MutexLock lock(mutex_);
  const CatalogVersion last = std::exchange(version_, version);
  if (last.term != version.term || pieces != pieces_) {
    records_ = records;
    pieces_ = std::move(pieces);
    return writes_.clear();
  }
  ApplyChanges(changes, records_);
  if (writes_.size() == kWritesKept) writes_.pop_front();
  std::vector<std::string>& keys =
      writes_.emplace_back(last.revision, std::vector<std::string>()).second;
  for (const db::Change& change : changes) keys.push_back(change.key);
}

CatalogUpdate CatalogFeed::Since(const CatalogVersion& copy) const {
  const MutexLock lock(mutex_);
  CatalogUpdate update{version_};
  if (copy == version_) return update;
  if (copy.term != version_.term || writes_.empty() || copy.revision < writes_.front().first) {
    return {.version = version_, .whole = true, .records = records_, .pieces = pieces_};
  }
  std::set<std::string> changed;
  for (auto write = writes_.rbegin(); write != writes_.rend() && write->first >= copy.revision;
       ++write) {
    changed.insert(write->second.begin(), write->second.end());
  }
  for (const std::string& key : changed) {
    if (const auto found = records_.find(key); found != records_.end()) {
      update.records.insert(*found);
    } else {
      update.erased.push_back(key);
    }
  }
  return update;
}

}  // namespace gorgeous::coordinator
