#include "coordinator/query/activity.h"

namespace gorgeous::coordinator {

// The count rises before the flag is read, and a relocation sets the flag before it reads the
// count. So at least one of the two sees the other.
bool PointsAtRest::TryHold(std::shared_ptr<Activity> activity) {
  ++activity->calls_at_rest;
  if (activity->is_relocating) {
    --activity->calls_at_rest;
    return false;
  }
  activity_ = std::move(activity);
  return true;
}

void PointsAtRest::Hold(std::shared_ptr<Activity> activity, const ReadLease& /*lease*/) {
  ++activity->calls_at_rest;
  activity_ = std::move(activity);
}

std::shared_ptr<Activity> Activities::Of(const Collection& collection) {
  const MutexLock lock(mutex_);
  std::shared_ptr<Activity>& activity = by_id_[collection.id];
  if (!activity) activity = std::make_shared<Activity>(sampled_bytes_);
  return activity;
}

void Activities::ForgetDropped(const Catalog& catalog) {
  // The view is taken under the lock, or it could lack a collection that already has an entry.
  const MutexLock lock(mutex_);
  EraseDropped(*catalog.view(), by_id_);
}

}  // namespace gorgeous::coordinator
