#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <mutex>

#include "common/process/worker_pool.h"
#include "common/rpc/service.h"
#include "gen/shard_types.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// Holds replicas as they were at one moment, while they are copied, checked or backed up.
// Thread-safe. Open and Read wait for the disk.
class Snapshots {
 public:
  // From its last use. It keeps the memory and disk of segments that have since been merged away.
  static constexpr std::chrono::seconds kLifetime{60};
  static constexpr std::size_t kMaxOpen = 1024;

  explicit Snapshots(store::Store& store) : store_(store) {}

  Result<internal::OpenSnapshotReply> Open(const internal::OpenSnapshotRequest& request);
  Result<internal::ReadSnapshotReply> Read(const internal::ReadSnapshotRequest& request);
  Result<internal::CloseSnapshotReply> Close(const internal::CloseSnapshotRequest& request);
  // Answers from `pool`, however long the wait there.
  void Check(const internal::CheckSnapshotRequest& request, const rpc::Call& call,
             WorkerPool& pool);

  void Expire();

 private:
  struct Held {
    std::shared_ptr<const store::Replica> replica;
    std::shared_ptr<const store::View> view;
    Clock::time_point used_at;
  };

  Result<Held> Use(std::int64_t id, bool close);

  store::Store& store_;
  std::mutex mutex_;
  std::map<std::int64_t, Held> held_;
};

}  // namespace gorgeous::node
