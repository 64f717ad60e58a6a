#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "coordinator/catalog/catalog.h"

// The writes that concern nodes: who is in the cluster, which feature level they allow, and which
// replicas they still have to delete.
namespace gorgeous::coordinator {

inline constexpr std::size_t kMaxNodes = 4096;

// The level at which nodes must be able to work. It is the catalog's, unless that is so old that
// the next write raises it.
std::int32_t WorkingFeatureLevel(const Catalog& catalog, const ClusterView& view);

// Adds a node, or records its new process, address or version, and gives it a new registration.
// Refuses one that cannot work at the level.
Status RegisterNode(Catalog& catalog, std::int64_t node_id, std::int64_t run_id,
                    const std::string& address, const FeatureLevels& levels);

Status SetDrained(Catalog& catalog, std::int64_t node_id, bool drained);

// Takes a node out of the cluster. Does nothing while it has a replica, or a job builds one on it.
Status ForgetNode(Catalog& catalog, std::int64_t node_id);

// Raises the feature level to the newest that every running coordinator and every node supports. A
// node that is away counts as it last was, since it may return unchanged.
Status RaiseFeatureLevel(Catalog& catalog);

// Some of a node's pending deletions, and the numbers of the records that hold them.
struct DeletionBatch {
  std::vector<Deletion> deletions;
  std::vector<std::int64_t> records;
};

// Those that are due, up to as many as one ClearDeletions can take. One that `is_held`, if that is
// given, keeps the rest of its record waiting too.
DeletionBatch DueDeletions(const ClusterView& view, std::int64_t node_id,
                           const std::function<bool(const Deletion&)>& is_held = nullptr);

// Takes the node out of `records`, once it has confirmed their deletions.
Status ClearDeletions(Catalog& catalog, std::int64_t node_id,
                      const std::vector<std::int64_t>& records);

}  // namespace gorgeous::coordinator
