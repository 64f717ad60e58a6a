#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "common/base/mutex.h"
#include "coordinator/catalog/cluster_view.h"
#include "coordinator/runtime/environment.h"

namespace gorgeous::coordinator {

// A node whose heartbeats are refused because the catalog is outdated, or is another cluster's.
struct RefusedNode {
  std::int64_t id = 0;
  std::string address;
  std::int64_t cluster_id = 0;
  CatalogVersion catalog;  // Of its copy.
  std::int64_t highest_term = 0;
};

// The nodes that have been refused in the last seconds, from which the catalog can be recovered.
// Thread-safe; never blocks.
class RefusedNodes {
 public:
  explicit RefusedNodes(const Environment& environment) : environment_(environment) {}

  // Ignored past the limit on a cluster's nodes.
  void Note(RefusedNode node);
  // Sorted by id.
  std::vector<RefusedNode> List() const;
  void Clear();

  // Fails if the catalog seems to be *lost*: it is new and empty, and nodes come with another one.
  Status CheckCatalogIsNotLost(const ClusterView& view) const;
  // False once all have been cleared, or none has come for a while.
  bool any() const { return any_; }

 private:
  void ForgetSilent() const REQUIRES(mutex_);

  const Environment& environment_;
  mutable Mutex mutex_;
  mutable std::map<std::int64_t, std::pair<RefusedNode, Clock::time_point>> nodes_
      GUARDED_BY(mutex_);
  mutable std::atomic<bool> any_ = false;
};

}  // namespace gorgeous::coordinator
