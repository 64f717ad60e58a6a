#pragma once

#include <cstdint>
#include <string>

#include "common/process/random_id.h"
#include "coordinator/election/etcd_keys.h"

namespace gorgeous::coordinator {

// Writes to etcd so that a coordinator that has been replaced cannot: each transaction is guarded
// on the election that its writer won, and on the write before it. So transactions apply in order
// and at most once, however often they are sent. Called from one thread at a time.
class FencedWriter {
 public:
  // `control` is what the writer starts from. Its active key, or the lack of one, is the fence.
  FencedWriter(etcd::Client& client, EtcdKeys keys, const Control& control)
      : client_(client),
        keys_(std::move(keys)),
        elected_at_(control.active.created),
        last_write_at_(control.last_write.written) {}

  // After kUnavailable the transaction may have applied, or may yet, and the writer is of no
  // further use. After any other error it has not, and never will.
  Status Commit(etcd::Transaction transaction, const etcd::RetryPolicy& policy);

  // The revision of the last transaction that is known to have applied.
  std::int64_t last_write_at() const { return last_write_at_; }

 private:
  etcd::Client& client_;
  const EtcdKeys keys_;
  const std::int64_t id_ = RandomId();
  const std::int64_t elected_at_;  // Revisions.
  std::int64_t last_write_at_;
  std::uint64_t commits_ = 0;
};

}  // namespace gorgeous::coordinator
