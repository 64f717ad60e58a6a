#include "shard/store/compaction_threads.h"

#include <pthread.h>

#include <map>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/machine.h"
#include "common/process/random_id.h"

namespace gorgeous::store {
namespace {

using namespace std::chrono_literals;

// How often a thread looks for work that nothing announces: a replica that has become idle, a
// retry, or a retired segment whose last search has ended.
constexpr auto kPollInterval = 500ms;
constexpr auto kFirstRetryDelay = 1s;
constexpr auto kLongestRetryDelay = 64s;

struct Retry {
  Clock::time_point at;
  std::chrono::seconds delay = kFirstRetryDelay;
  Code cause = Code::kOk;
};

}  // namespace

CompactionThreads::CompactionThreads(Store& store, const BuildOptions& limits) : store_(store) {
  BuildOptions halved = limits;
  halved.memory_limit_bytes /= 2;
  threads_.emplace_back(&CompactionThreads::Run, this, "flush", &Replica::FlushIsDue,
                        &Replica::Flush, limits);
  for (int i = 0; i < 2; ++i) {
    threads_.emplace_back(&CompactionThreads::Run, this, "merge", &Replica::MergeIsDue,
                          &Replica::Merge, halved);
  }
}

CompactionThreads::~CompactionThreads() {
  stopping_ = true;
  store_.storage().AnnounceWork();
}

void CompactionThreads::Run(const char* name, bool (Replica::*is_due)() const,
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
      if (retries.contains(key) && Clock::now() < retries[key].at) continue;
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
      // A full disk gets no backoff: writes may be waiting, and a build finds it before doing any
      // work.
      if (status.code() == Code::kDiskFull) retry.delay = kFirstRetryDelay;
      retry.at = Clock::now() + retry.delay;
      retry.delay = std::min(2 * retry.delay, kLongestRetryDelay);
    }
    store_.storage().CollectGarbage();
    if (worked) {
      ReleaseFreeMemory();
    } else {
      store_.storage().AwaitWork(seen, kPollInterval);
    }
  }
}

}  // namespace gorgeous::store
