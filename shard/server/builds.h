#pragma once

#include <condition_variable>
#include <cstdint>
#include <map>
#include <memory>

#include "common/base/mutex.h"
#include "common/process/worker_pool.h"
#include "gen/shard_types.h"
#include "shard/server/session.h"
#include "shard/store/staging_partition.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// A node's side of an import, rebuild or reshard. Such a build collects rows in numbered staging
// partitions, and then turns each partition into a replica, or seals it so that the coordinator can
// shuffle its rows to other nodes. One thread does that work for all builds. thrift/shard.thrift
// explains each step. A build fails if the session in which it began ends.
//
// Thread-safe. Start and Progress never wait for the disk or for a build; the others may.
class Builds {
 public:
  // `limits` gives every build its memory limit and its threads.
  Builds(store::Store& store, Session& session, BuildOptions limits);
  ~Builds() { Stop(); }

  // Opens a build, and cancels the collection's earlier one, if any.
  Result<internal::BeginBuildReply> Begin(const internal::BeginBuildRequest& request);
  Result<internal::StageRowsReply> Stage(const internal::StageRowsRequest& request);
  Result<internal::StartBuildReply> Start(const internal::StartBuildRequest& request);
  // Once this has reported that the last orders are done, the node forgets the build.
  Result<internal::GetBuildReply> Progress(const internal::GetBuildRequest& request);
  Result<internal::TakeRowsReply> Take(const internal::TakeRowsRequest& request);

  // Cancels the builds whose whole generation is in `range`, and waits until they have stopped.
  // Fails, and cancels none, if the session of `envelope` has ended.
  Status Cancel(const store::ReplicaRange& range, const internal::Envelope& envelope);
  // Cancels every build, and waits for the one that runs.
  void Stop();

 private:
  struct Build;

  Result<std::shared_ptr<Build>> Find(std::int64_t generation) const;
  void Run(Build& build, const internal::StartBuildRequest& request);
  std::uint64_t BytesNeeded(Build& build, const internal::StartBuildRequest& request) const;
  // Seals one partition or makes a replica of it, and returns its number of points. `orders` is the
  // number of orders in the request, for the progress.
  Result<std::uint64_t> ExecuteOrder(Build& build, const internal::PartitionOrder& order,
                                     const internal::StartBuildRequest& request);
  // Builds a new replica of `rows`, and returns its number of points.
  Result<std::uint64_t> MakeReplica(const Build& build, const internal::PartitionOrder& order,
                                    store::StagingPartition rows, BuildOptions options);

  store::Store& store_;
  Session& session_;
  const BuildOptions limits_;
  mutable Mutex mutex_;
  std::condition_variable run_ended_;
  std::map<std::int64_t, std::shared_ptr<Build>> builds_ GUARDED_BY(mutex_);  // By generation.
  WorkerPool builder_;
};

}  // namespace gorgeous::node
