#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <vector>

#include "common/base/mutex.h"
#include "coordinator/membership/node_client.h"

namespace gorgeous::coordinator {

// Keeps a copy of the catalog on every node. The copies show when a coordinator's catalog is
// outdated, and a lost one is recovered from them. For that, whatever relies on a change of the
// catalog first waits until the nodes that it concerns have the change; the others get it after
// their next heartbeat. Thread-safe; never blocks.
class CatalogCopier {
 public:
  using Done = std::function<void(const Status&)>;

  CatalogCopier(Runtime& runtime, const Catalog& catalog, const Membership& membership,
                NodeClient& nodes)
      : runtime_(runtime), catalog_(catalog), membership_(membership), nodes_(nodes) {}

  // `copy` is the version that the node says it has.
  void OnHeartbeat(std::int64_t node_id, const CatalogVersion& copy);

  // Whether the node's copy is known to be of this term, and at `revision` or later.
  bool Holds(std::int64_t node_id, std::int64_t revision) const;
  // Calls `done` once it is, or with the error of the attempt.
  void WhenHeld(std::int64_t node_id, std::int64_t revision, Done done);
  Task<Status> AwaitHeld(std::int64_t node_id, std::int64_t revision);

  // Sends the latest catalog to all nodes that are heard. `done` runs once one has it, or all
  // failed.
  void Spread(const std::function<void()>& done);

 private:
  struct Peer {
    CatalogVersion copy;
    std::int64_t registration = 0;  // Of the process that has `copy`.
    bool sending = false;
    Clock::time_point retry_at;
    std::vector<std::pair<std::int64_t, Done>> waiting;  // Each for a revision.
  };

  // What is known of the copy of the process that is registered now.
  static CatalogVersion CopyOf(const Peer& peer, const internal::Envelope& envelope);
  Task<> SendUntilCurrent(std::int64_t node_id);
  // Returns the version that the node then has.
  Task<Result<CatalogVersion>> SendUpdate(std::int64_t node_id, CatalogVersion copy);

  Runtime& runtime_;
  const Catalog& catalog_;
  const Membership& membership_;
  NodeClient& nodes_;
  mutable Mutex mutex_;
  std::map<std::int64_t, Peer> peers_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
