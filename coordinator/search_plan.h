#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "common/rpc/codec.h"
#include "coordinator/nodes.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {

// Which of the merged hits the client gets.
struct HitWindow {
  std::uint32_t offset = 0;
  std::uint32_t k = 0;
  std::optional<std::string> like;  // The key of the point that is the query, and is left out.
};

// A search that has been checked, with its defaults filled in.
struct SearchPlan {
  CollectionPtr collection;
  // For a node that needs every query; with `like`, that is still to be read. Each call sets its
  // own node, shards, bounds and recall here, so that the queries need no copy.
  internal::SearchShardsRequest ask;
  double target_recall = 0;  // Of the merged hits.
  std::size_t queries = 1;
  HitWindow window;
  bool estimate_distances = false;
  bool allow_partial = false;
  Clock::time_point deadline;
};

// Thrift's structs are slow to move.
using SearchPlanPtr = std::shared_ptr<SearchPlan>;

// Takes the queries and the filter out of `request`. Refuses, before any work is done, a search
// whose hits alone could overfill a frame in `protocol`.
Result<SearchPlanPtr> PlanSearch(const Catalog& catalog, const Nodes& nodes,
                                 api::SearchRequest& request, rpc::Protocol protocol);

}  // namespace gorgeous::coordinator
