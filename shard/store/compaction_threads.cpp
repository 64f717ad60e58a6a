#include "shard/store/compaction_threads.h"

#include <pthread.h>

#include <map>
#include <set>

#include "common/base/background.h"
#include "common/base/fair_queue.h"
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

// The replicas that wait for one thread's flushes or merges. Collections take turns, so one with a
// backlog in many shards delays another by a single build.
class Backlog {
 public:
  bool empty() const { return queue_.empty(); }

  // Does nothing if the replica waits already.
  void Add(const ReplicaKey& key) {
    if (listed_.insert(key).second) queue_.Push(key.collection, key);
  }

  std::optional<ReplicaKey> Pop() {
    if (queue_.empty()) return {};
    const ReplicaKey key = queue_.Pop(queue_.NextKey());
    listed_.erase(key);
    return key;
  }

 private:
  FairQueue<ReplicaKey> queue_;
  std::set<ReplicaKey> listed_;
};

// Logs the failure unless it is like the last, and sets the time of the next attempt.
void PlanRetry(const char* work, const ReplicaKey& key, const Status& failure, Retry& retry) {
  if (std::exchange(retry.cause, failure.code()) != failure.code()) {
    LogWarning("collection {}, shard {}: a {} failed, and will be tried again: {}",
               FormatId(key.collection), key.shard, work, failure.message());
  }
  // A full disk gets no backoff: writes may be waiting, and a build finds it before doing any work.
  if (failure.code() == Code::kDiskFull) retry.delay = kFirstRetryDelay;
  retry.at = Clock::now() + retry.delay;
  retry.delay = std::min(2 * retry.delay, kLongestRetryDelay);
}

void ExpirePausedScans(const Store& store) {
  for (const std::shared_ptr<Replica>& replica : store.Replicas()) {
    const std::shared_ptr<const View> view = replica->view();
    for (const Part& part : view->parts)
      part.segment->field_indexes().ExpirePausedScan(Clock::now());
  }
}

}  // namespace

CompactionThreads::CompactionThreads(Store& store, const BuildOptions& limits) : store_(store) {
  const auto build = [&](Status (Compactor::*step)(const BuildOptions&), int memory_divisor) {
    BuildOptions own = limits;
    own.memory_limit_bytes /= memory_divisor;
    own.progress = [this](std::string_view, double) { return !stopping_; };
    return [step, own](Compactor& compactor) { return (compactor.*step)(own); };
  };
  const auto start = [this](const char* name, IsDue is_due, Work work) {
    threads_.emplace_back(&CompactionThreads::Run, this, name, is_due, std::move(work));
  };
  start("flush", &Compactor::LargeFlushIsDue, build(&Compactor::Flush, 1));
  start("small-flush", &Compactor::SmallFlushIsDue, build(&Compactor::Flush, 1));
  // Writers may wait for a short merge, so it must not queue behind two long ones.
  start("short-merge", &Compactor::ShortMergeIsDue, build(&Compactor::ShortMerge, 2));
  for (int i = 0; i < 2; ++i) start("merge", &Compactor::MergeIsDue, build(&Compactor::Merge, 2));
  start("cache-fit", &Compactor::FittingIsDue, &Compactor::FitMemory);
}

CompactionThreads::~CompactionThreads() {
  stopping_ = true;
  store_.storage().AnnounceWork();
}

void CompactionThreads::Run(const char* name, IsDue is_due, const Work& work) {
  pthread_setname_np(pthread_self(), name);
  // The vector index is built on threads of its own, whose priority may be lower but not higher.
  MarkBackgroundThread(Urgency::kBlocking);
  std::map<ReplicaKey, Retry> retries;
  Backlog backlog;
  Clock::time_point collect_at;
  std::uint64_t seen = 0;
  while (!stopping_) {
    for (const std::shared_ptr<Replica>& replica : store_.Replicas()) {
      const auto retry = retries.find(replica->key());
      if (retry != retries.end() && Clock::now() < retry->second.at) continue;
      if ((replica->compactor().*is_due)()) backlog.Add(replica->key());
    }
    const std::optional<ReplicaKey> key = backlog.Pop();
    if (const auto replica = key ? store_.Find(*key) : nullptr;
        replica && (replica->compactor().*is_due)()) {
      const Status status = CatchExceptions([&] { return work(replica->compactor()); });
      if (status.ok()) {
        retries.erase(*key);
      } else {
        PlanRetry(name, *key, status, retries[*key]);
      }
    }
    // Collecting compacts a part of the database, which is too costly to do after each of many
    // small builds.
    if (!backlog.empty() && Clock::now() < collect_at) continue;
    store_.storage().CollectGarbage();
    ExpirePausedScans(store_);
    collect_at = Clock::now() + kPollInterval;
    if (key) {
      ReleaseFreeMemory();
    } else {
      store_.storage().AwaitWork(seen, kPollInterval);
    }
  }
}

}  // namespace gorgeous::store
