#pragma once

#include <chrono>
#include <map>
#include <memory>

#include "common/base/mutex.h"
#include "common/process/worker_pool.h"
#include "common/rpc/service.h"
#include "gen/shard_types.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// Serves the snapshot methods of thrift/shard.thrift. A snapshot holds a replica as it was at one
// moment, while it is copied, checked or backed up. Thread-safe. Open and Read wait for the disk.
class Snapshots {
 public:
  // A snapshot expires this long after its last use, since it holds on to the memory and disk of
  // segments that have been merged away.
  static constexpr std::chrono::seconds kLifetime{60};
  static constexpr std::size_t kMaxOpen = 1024;

  explicit Snapshots(store::Store& store) : store_(store) {}

  Result<internal::OpenSnapshotReply> Open(const internal::OpenSnapshotRequest& request);
  Result<internal::ReadSnapshotReply> Read(const internal::ReadSnapshotRequest& request,
                                           const Deadline& deadline);
  Result<internal::CloseSnapshotReply> Close(const internal::CloseSnapshotRequest& request);
  // Closes the snapshot at once and checks it in `pool`, so that it cannot expire while it waits
  // there.
  void Check(const internal::CheckSnapshotRequest& request, const Deadline& deadline,
             const rpc::Call& call, WorkerPool& pool);

  // Forgets the snapshots that have not been used for kLifetime.
  void Expire();

 private:
  struct Held {
    std::shared_ptr<const store::Replica> replica;
    std::shared_ptr<const store::View> view;
    Clock::time_point used_at;
  };

  Result<Held> Use(std::int64_t id, bool close);

  store::Store& store_;
  Mutex mutex_;
  std::map<std::int64_t, Held> held_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::node
