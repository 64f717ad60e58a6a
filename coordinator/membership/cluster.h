#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>

#include "coordinator/catalog/catalog.h"
#include "coordinator/membership/membership.h"
#include "coordinator/membership/stopped_shards.h"
#include "coordinator/runtime/future.h"

namespace gorgeous::coordinator {

class CatalogCopier;
class NodeClient;
class Standbys;

// What the layers above need in order to act on the cluster: where the replicas are, which nodes
// are live, and a way to call them. A copy refers to the same objects.
struct Cluster {
  Runtime& runtime;
  Catalog& catalog;
  const Membership& membership;
  NodeClient& nodes;
  CatalogCopier& copier;
  StoppedShards& stopped;
  Standbys& standbys;

  // Runs `write` on the one thread that may wait for the catalog's store.
  Task<Status> WriteCatalog(const std::function<Status()>& write) const {
    return Offload(runtime, Pool::kCatalog, 0, write);
  }

  // "node 1f0c… at HOST:PORT", for errors.
  std::string NameOf(std::int64_t node_id) const;

  // Puts the node's name before its `error`, and the first of `shards` unless the error names one.
  Status AttributeTo(std::int64_t node_id, std::span<const std::uint32_t> shards,
                     const Status& error) const;
  Status AttributeTo(std::int64_t node_id, std::uint32_t shard, const Status& error) const {
    return AttributeTo(node_id, {&shard, 1}, error);
  }

  // Fails, with the reason and the way out, if one of `shards` is stopped.
  Status CheckNoneStopped(const Collection& collection,
                          std::span<const std::uint32_t> shards) const;

  // Whether a read may skip the shard as empty. An outdated catalog would say that it has never
  // been written too, so one of its nodes must have vouched for this one.
  bool IsKnownEmpty(const Shard& shard) const;
};

}  // namespace gorgeous::coordinator
