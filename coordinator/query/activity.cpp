#include "coordinator/query/activity.h"

#include <array>

namespace gorgeous::coordinator {

namespace {

std::atomic<std::uint64_t> activities_made = 0;

struct CachedActivity {
  std::uint64_t owner = 0;
  std::int64_t collection_id = 0;
  std::weak_ptr<Activity> activity;
};

}  // namespace

Activities::Activities() : serial_(++activities_made) {}

std::shared_ptr<Activity> Activities::Of(const Collection& collection) {
  thread_local std::array<CachedActivity, 61> cache;
  CachedActivity& cached = cache.at(static_cast<std::uint64_t>(collection.id) % cache.size());
  if (cached.owner == serial_ && cached.collection_id == collection.id) {
    if (std::shared_ptr<Activity> activity = cached.activity.lock()) return activity;
  }
  const MutexLock lock(mutex_);
  std::shared_ptr<Activity>& activity = by_id_[collection.id];
  if (!activity) activity = std::make_shared<Activity>(sampled_bytes_);
  cached = {serial_, collection.id, activity};
  return activity;
}

void Activities::ForgetDropped(const Catalog& catalog) {
  // The view is taken under the lock, or it could lack a collection that already has an entry.
  const MutexLock lock(mutex_);
  EraseDropped(*catalog.view(), by_id_);
}

}  // namespace gorgeous::coordinator
