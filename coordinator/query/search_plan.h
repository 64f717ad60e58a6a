#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/results/merged_results.h"
#include "coordinator/membership/cluster.h"
#include "coordinator/membership/node_client.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {

// What a search's caller allows, beyond what its request says.
struct SearchLimits {
  Clock::time_point deadline = Clock::time_point::max();
  Cancellation cancellation;
  // The least that a hit takes in the caller's reply, which must fit a frame, unless it is packed.
  std::size_t reply_bytes_per_hit = 0;
};

// Which of the merged hits the client gets.
struct HitWindow {
  std::uint32_t offset = 0;
  std::uint32_t k = 0;
  std::optional<std::string> like;  // The key of the point that is the query, and is left out.
};

// What a search has found and cost, in more detail than a client is told.
struct SearchTrace {
  std::vector<MergedResults::Query> queries;
  std::uint64_t codes_scored = 0;
};

// A search that has been checked, with its defaults filled in.
struct SearchPlan {
  CollectionPtr collection;
  // The request for a node that needs every query. Each call to a node overwrites the fields that
  // are its own (node, shards, bounds and recall), so that the queries are not copied. With `like`,
  // the query is filled in once that point has been read.
  internal::SearchShardsRequest request;
  double target_recall = 0;  // Of the merged hits.
  std::size_t queries = 1;
  HitWindow window;
  bool estimate_distances = false;
  bool allow_partial = false;
  bool pack_results = false;
  CallLimits limits;
  RecallCorrection correction;
  // The queries whose values are so small that their distances may underflow.
  std::vector<std::size_t> tiny_queries;

  // These two are for the searches that the cluster makes of its own accord.
  bool asks_every_shard = false;
  std::shared_ptr<SearchTrace> trace;  // If set, it is filled in before the answer.
};

// A plan is passed by pointer, since Thrift's structs are slow to move.
using SearchPlanPtr = std::shared_ptr<SearchPlan>;

// Checks `request`, and moves its queries and its filter into the plan. A search whose hits alone
// could overfill a frame is refused here, before any work is done.
Result<SearchPlanPtr> PlanSearch(const Cluster& cluster, CollectionPtr collection,
                                 api::SearchRequest& request, const SearchLimits& limits);

// Notes whether the plan's query of this `index`, with these `values`, is a tiny one.
void NoteIfTiny(std::span<const float> values, std::size_t index, SearchPlan& plan);

// Refuses a reply in which a tiny query's distances have underflowed, so that its hits are
// arbitrary.
Status CheckNoUnderflow(const SearchPlan& plan, const api::SearchReply& reply);

}  // namespace gorgeous::coordinator
