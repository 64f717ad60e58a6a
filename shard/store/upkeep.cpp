#include "shard/store/upkeep.h"

#include <pthread.h>

#include <map>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/machine.h"
#include "common/process/random_id.h"

namespace gorgeous::store {
namespace {

using namespace std::chrono_literals;

// For what comes due with time alone: an idle replica, a retry, or the end of an old search.
constexpr auto kLookInterval = 500ms;
constexpr auto kFirstRetryDelay = 1s;
constexpr auto kLongestRetryDelay = 64s;

struct Retry {
  std::chrono::steady_clock::time_point at;
  std::chrono::seconds delay = kFirstRetryDelay;
  Code cause = Code::kOk;
};

}  // namespace

Upkeep::Upkeep(Store& store, const BuildOptions& limits) : store_(store) {
  BuildOptions halved = limits;
  halved.memory_limit_bytes /= 2;
  threads_.emplace_back(&Upkeep::Run, this, "flush", &Replica::FlushIsDue, &Replica::Flush, limits);
  for (int i = 0; i < 2; ++i) {
    threads_.emplace_back(&Upkeep::Run, this, "merge", &Replica::MergeIsDue, &Replica::Merge,
                          halved);
  }
}

Upkeep::~Upkeep() {
  stopping_ = true;
  store_.storage().AnnounceWork();
}

void Upkeep::Run(const char* name, bool (Replica::*is_due)() const,
                 Status (Replica::*work)(const BuildOptions&), BuildOptions limits) {
  pthread_setname_np(pthread_self(), name);
  limits.progress = [this](std::string_view, double) { return !stopping_; };
  std::map<ReplicaKey, Retry> retries;
  std::uint64_t seen = 0;
  while (!stopping_) {
    bool worked = false;
    for (const std::shared_ptr<Replica>& replica : store_.Replicas()) {
      if (stopping_ || !((*replica).*is_due)()) continue;
      const ReplicaKey& key = replica->key();
      if (retries.contains(key) && std::chrono::steady_clock::now() < retries[key].at) continue;
      worked = true;
      const Status status = CatchExceptions([&] { return ((*replica).*work)(limits); });
      if (status.ok()) {
        retries.erase(key);
        continue;
      }
      Retry& retry = retries[key];
      if (std::exchange(retry.cause, status.code()) != status.code()) {
        LogWarning("collection {}, shard {}: a {} failed, and will be tried again: {}",
                   FormatId(key.collection), key.shard, name, status.message());
      }
      // Writes may be waiting for it, and it finds a full disk before it does any work.
      if (status.code() == Code::kDiskFull) retry.delay = kFirstRetryDelay;
      retry.at = std::chrono::steady_clock::now() + retry.delay;
      retry.delay = std::min(2 * retry.delay, kLongestRetryDelay);
    }
    store_.storage().Sweep();
    if (worked) {
      ReleaseFreeMemory();
    } else {
      store_.storage().AwaitWork(seen, kLookInterval);
    }
  }
}

}  // namespace gorgeous::store
