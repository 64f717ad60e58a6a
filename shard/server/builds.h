#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/process/worker_pool.h"
#include "shard/store/store.h"

namespace gorgeous::node {

struct BuildProgress {
  std::string step;
  double done = 0;                                  // From 0 to 1.
  std::map<std::uint32_t, std::uint64_t> prepared;  // Points, by shard.
};

// What the shards of a job hold as it begins.
struct BuildBase {
  std::optional<std::int64_t> highest_id;  // With integer ids.
  std::map<std::uint32_t, std::uint64_t> points;
};

// A node's side of the coordinator's jobs: it stages their rows, builds one shard at a time, and
// keeps or discards the result when told. thrift/shard.thrift explains each step.
//
// Thread-safe. Start, Progress and Open never wait for the disk or for a build; the others may.
class Builds {
 public:
  // `limits` gives every build its memory limit and its threads.
  Builds(store::Store& store, BuildOptions limits);
  ~Builds() { Stop(); }

  // `generations` are the committed ones, by shard.
  Result<BuildBase> Begin(std::int64_t job_id, std::int64_t collection, const store::Schema& schema,
                          const std::map<std::uint32_t, std::int64_t>& generations);
  // As StagedRows::Append.
  Status Stage(std::int64_t job_id, std::uint32_t shard, std::span<const std::string> keys,
               std::span<const std::byte> vectors, std::span<const std::string> payloads);
  Status Start(std::int64_t job_id, std::map<std::uint32_t, MemoryBudget> budgets);
  Result<BuildProgress> Progress(std::int64_t job_id) const;

  Status Settle(std::int64_t job_id, std::int64_t collection, bool committed);
  Status Drop(std::int64_t collection);

  // The collection of each job that has begun in this process and has not been settled.
  std::map<std::int64_t, std::int64_t> Open() const;
  // Rises after every change to what Open returns.
  std::int64_t changes() const { return changes_; }

  // Cancels every build, and waits for the one that runs.
  void Stop();

 private:
  struct Job;

  Result<std::shared_ptr<Job>> Find(std::int64_t job_id) const;
  void Run(Job& job, const std::map<std::uint32_t, MemoryBudget>& budgets);
  Status BuildShard(Job& job, std::uint32_t shard, const MemoryBudget& budget, std::size_t shards);
  // Cancels the job, waits until it is not building, and frees its staged rows.
  void Forget(std::int64_t job_id);

  store::Store& store_;
  const BuildOptions limits_;
  std::atomic<std::int64_t> changes_ = 0;
  mutable std::mutex mutex_;
  std::condition_variable build_ended_;
  std::map<std::int64_t, std::shared_ptr<Job>> jobs_;
  WorkerPool builder_;
};

}  // namespace gorgeous::node
