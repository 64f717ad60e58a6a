#pragma once

#include <span>

#include "common/results/merged_results.h"
#include "coordinator/search_plan.h"

namespace gorgeous::coordinator {

// One search's answer, as it comes together. `queries` are places in its batch; none stands for
// all.
class Gather {
 public:
  Gather(std::size_t queries, std::uint32_t k) : k_(k), merged_(queries, k) {
    reply_.results.resize(queries);
  }

  Status AddHits(std::string_view packed, std::span<const std::uint16_t> queries);
  void AddAnswered(std::uint32_t shard, std::span<const std::uint16_t> queries);
  void AddFailure(std::uint32_t shard, std::span<const std::uint16_t> queries, const Status& error);

  // The distance that a hit must beat. Infinite until the query has k.
  float Bound(std::size_t query) const;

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
