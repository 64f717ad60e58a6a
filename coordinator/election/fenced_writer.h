#pragma once

#include <cstdint>
#include <string>

#include "common/process/random_id.h"
#include "coordinator/election/layout.h"

namespace gorgeous::coordinator {

// Commits transactions in order, each at most once, for as long as nobody else is elected or
// writes. Called from one thread at a time.
class FencedWriter {
 public:
  // `control` is what the writer starts from. Its active key, or the lack of one, is the fence.
  FencedWriter(etcd::Client& client, Layout layout, const Control& control)
      : client_(client),
        layout_(std::move(layout)),
        elected_at_(control.active.created),
        last_write_at_(control.last_write.written) {}

  // After kUnavailable the transaction may have applied, or may yet, and the writer is of no
  // further use. After any other error it has not, and never will.
  Status Commit(etcd::Transaction transaction, const etcd::Patience& patience);

 private:
  etcd::Client& client_;
  const Layout layout_;
  const std::int64_t id_ = RandomId();
  const std::int64_t elected_at_;  // Revisions.
  std::int64_t last_write_at_;
  std::uint64_t commits_ = 0;
};

}  // namespace gorgeous::coordinator
