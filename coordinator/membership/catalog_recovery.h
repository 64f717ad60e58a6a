#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "coordinator/membership/cluster.h"
#include "coordinator/membership/refused_nodes.h"

// Finds the catalog that is to replace an outdated or lost one, among the nodes' copies.
namespace gorgeous::coordinator {

struct RecoveryPlan {
  RefusedNode source;
  // Unset if the coordinator's own catalog has all that the source's copy has.
  std::optional<CatalogCopy> copy;
  std::int64_t highest_term = 0;  // That any of the cluster's nodes has joined.
  std::vector<std::int64_t> missing_nodes;
  std::vector<std::int64_t> abandoned_nodes;  // Their copies have changes that are given up.
};

// Takes the copy of `from_node`, or else the latest, provided that it has all that the others have.
// It changes nothing.
Task<Result<RecoveryPlan>> PlanRecovery(const Cluster& cluster, std::vector<RefusedNode> nodes,
                                        const std::optional<std::string>& from_node,
                                        RouterDecoder decode_router);

// Writes the present catalog to a new store in `directory`, from which a coordinator can be
// started.
Status SaveCatalog(const Catalog& catalog, const std::string& directory);

}  // namespace gorgeous::coordinator
