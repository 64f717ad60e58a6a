#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "common/base/mutex.h"
#include "coordinator/catalog/records.h"

namespace gorgeous::coordinator {

// A shard is *stopped* while some of its replicas answer, but none can be shown to have every
// acknowledged write. Its nodes refuse to serve it by themselves; this table only keeps the reason,
// for errors and for `gorgeous status`. Thread-safe; never blocks.
class StoppedShards {
 public:
  // An empty `why` says that the shard is not stopped.
  void Set(const Collection& collection, std::uint32_t shard, const std::string& why);
  // Empty unless it is stopped.
  std::string Why(const Collection& collection, std::uint32_t shard) const;
  void Forget(std::int64_t collection_id);

 private:
  struct Stop {
    std::int64_t generation = 0;
    std::string why;
  };

  mutable Mutex mutex_;
  // By the collection's id, and the shard.
  std::map<std::pair<std::int64_t, std::uint32_t>, Stop> stops_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
