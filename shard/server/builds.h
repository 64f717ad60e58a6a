#pragma once

#include <condition_variable>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>

#include "common/process/worker_pool.h"
#include "gen/shard_types.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// A node's side of the coordinator's builds: it keeps their piles of rows, and makes replicas of
// them one at a time. thrift/shard.thrift explains each step.
//
// Thread-safe. Start and Progress never wait for the disk or for a build; the others may.
class Builds {
 public:
  // `limits` gives every build its memory limit and its threads.
  Builds(store::Store& store, BuildOptions limits);
  ~Builds() { Stop(); }

  // Ends the collection's earlier build, if any.
  Result<internal::BeginBuildReply> Begin(const internal::BeginBuildRequest& request);
  Result<internal::StageRowsReply> Stage(const internal::StageRowsRequest& request);
  Result<internal::StartBuildReply> Start(const internal::StartBuildRequest& request);
  // Forgets the build once it has said that the last orders are done.
  Result<internal::GetBuildReply> Progress(const internal::GetBuildRequest& request);
  Result<internal::TakeRowsReply> Take(const internal::TakeRowsRequest& request);

  // Ends the builds whose whole generation is in `range`, and waits until they have stopped.
  void Cancel(const store::ReplicaRange& range);
  // Cancels every build, and waits for the one that runs.
  void Stop();

 private:
  struct Build;

  Result<std::shared_ptr<Build>> Find(std::int64_t generation) const;
  void Run(Build& build, const internal::StartBuildRequest& request);
  std::uint64_t BytesNeeded(Build& build, const internal::StartBuildRequest& request) const;
  // Returns the pile's points.
  Result<std::uint64_t> CarryOut(Build& build, const internal::PartitionOrder& order,
                                 std::size_t orders);

  store::Store& store_;
  const BuildOptions limits_;
  mutable std::mutex mutex_;
  std::condition_variable run_ended_;
  std::map<std::int64_t, std::shared_ptr<Build>> builds_;  // By generation.
  WorkerPool builder_;
};

}  // namespace gorgeous::node
