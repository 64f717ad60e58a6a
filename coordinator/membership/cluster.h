#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "coordinator/catalog/catalog.h"
#include "coordinator/membership/membership.h"

namespace gorgeous::coordinator {

class NodeClient;

// What the layers above need in order to act on the cluster: where the replicas are, which nodes
// are live, and a way to call them. A copy refers to the same three.
struct Cluster {
  Catalog& catalog;
  const Membership& membership;
  NodeClient& nodes;

  // "node 1f0c… at HOST:PORT", for errors.
  std::string NameOf(std::int64_t node_id) const;

  // Puts the node's name before its `error`, and the first of `shards` unless the error names one.
  Status AttributeTo(std::int64_t node_id, std::span<const std::uint32_t> shards,
                     const Status& error) const;
};

}  // namespace gorgeous::coordinator
