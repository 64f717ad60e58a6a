#pragma once

#include <span>

#include "common/results/merged_results.h"
#include "coordinator/query/search_plan.h"

namespace gorgeous::coordinator {

// Merges the nodes' replies to one search into its answer. Where a method takes `queries`, those
// are the indexes in the search's batch that the reply is for, and an empty list means all.
class Gather {
 public:
  Gather(std::size_t queries, std::uint32_t k) : k_(k), merged_(queries, k) {
    reply_.results.resize(queries);
  }

  // `packed` is the `results` of a SearchShardsReply.
  Status AddHits(std::string_view packed, std::span<const std::uint16_t> queries);
  void AddAnswered(std::uint32_t shard, std::span<const std::uint16_t> queries);
  void AddFailure(std::uint32_t shard, std::span<const std::uint16_t> queries, const Status& error);

  // The distance that a further hit must beat. Infinite until the query has k hits.
  float Bound(std::size_t query) const;

  const MergedResults& merged() const { return merged_; }

  Result<api::SearchReply> Finish(const HitWindow& window, IdType id_type);

 private:
  template <typename Visitor>
  void ForEach(std::span<const std::uint16_t> queries, Visitor visit) {
    for (const std::uint16_t query : queries) visit(reply_.results[query]);
    if (!queries.empty()) return;
    for (api::QueryResult& result : reply_.results) visit(result);
  }

  const std::uint32_t k_;
  MergedResults merged_;
  api::SearchReply reply_;
};

}  // namespace gorgeous::coordinator
