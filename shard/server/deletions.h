#pragma once

#include <cstdint>

#include "common/base/mutex.h"
#include "gen/shard_types.h"
#include "shard/server/builds.h"
#include "shard/server/copies.h"
#include "shard/server/reporter.h"
#include "shard/server/session.h"

namespace gorgeous::node {

// Serves the calls that delete data or set it aside. Thread-safe. They wait for the disk.
class Deletions {
 public:
  Deletions(store::Store& store, Session& session, Builds& builds, Copies& copies,
            const Reporter& reporter)
      : store_(store), session_(session), builds_(builds), copies_(copies), reporter_(reporter) {}

  // Takes one request at a time, and waits for the builds and copies that it cancels. If the
  // session ends meanwhile, the rest is not deleted.
  Result<internal::DeleteReplicasReply> Delete(const internal::DeleteReplicasRequest& request);
  Result<internal::CopyAsideReply> CopyAside(const internal::CopyAsideRequest& request);

 private:
  Status SetAside(const store::ReplicaRange& range);
  Status ExecuteAll(const internal::DeleteReplicasRequest& request);
  Status Execute(const internal::ReplicaDeletion& order, const internal::Envelope& envelope);

  store::Store& store_;
  Session& session_;
  Builds& builds_;
  Copies& copies_;
  const Reporter& reporter_;
  Mutex mutex_;  // Held across a request's orders.
  Session::Id last_session_ GUARDED_BY(mutex_);
  std::int64_t last_serial_ GUARDED_BY(mutex_) = 0;
};

}  // namespace gorgeous::node
