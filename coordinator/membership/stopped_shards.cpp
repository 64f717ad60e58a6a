#include "coordinator/membership/stopped_shards.h"

#include "common/process/log.h"

namespace gorgeous::coordinator {

void StoppedShards::Set(const Collection& collection, std::uint32_t shard, const std::string& why) {
  const MutexLock lock(mutex_);
  if (why.empty()) {
    stops_.erase({collection.id, shard});
    return;
  }
  Stop& stop = stops_[{collection.id, shard}];
  if (stop.why != why) LogWarning("collection '{}': {}", collection.name, why);
  stop = {collection.shards[shard].generation, why};
}

std::string StoppedShards::Why(const Collection& collection, std::uint32_t shard) const {
  const MutexLock lock(mutex_);
  const auto found = stops_.find({collection.id, shard});
  if (found == stops_.end() || found->second.generation != collection.shards[shard].generation) {
    return "";
  }
  return found->second.why;
}

void StoppedShards::Forget(std::int64_t collection_id) {
  const MutexLock lock(mutex_);
  std::erase_if(stops_, [&](const auto& entry) { return entry.first.first == collection_id; });
}

}  // namespace gorgeous::coordinator
