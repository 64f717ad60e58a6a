#pragma once

#include <compare>
#include <span>

#include "common/results/merged_results.h"
#include "coordinator/query/search_plan.h"
#include "thrift/packed_results.h"

namespace gorgeous::coordinator {

// Merges the nodes' replies to one search into its answer. Where a method takes `queries`, those
// are the indexes in the search's batch that the reply is for, and an empty list means all.
class Gather {
 public:
  Gather(std::size_t queries, std::uint32_t k) : k_(k), merged_(queries, k) {}

  // `packed` is the `results` of a SearchShardsReply.
  Status AddHits(std::string_view packed, std::span<const std::uint16_t> queries);
  void AddAnswered(std::uint32_t shard, std::span<const std::uint16_t> queries);
  void AddFailure(std::uint32_t shard, std::span<const std::uint16_t> queries, const Status& error);

  // The distance that a further hit must beat. Infinite until the query has k hits.
  float Bound(std::size_t query) const;

  const MergedResults& merged() const { return merged_; }

  // Makes the reply, in the form that the plan asks for. Call it once.
  Result<api::SearchReply> Finish(const SearchPlan& plan);

 private:
  // That a shard has answered a query.
  struct Answered {
    std::uint16_t query;
    std::uint16_t shard;

    // NOLINTNEXTLINE(modernize-use-nullptr): clang-tidy 14 misreads a defaulted comparison.
    auto operator<=>(const Answered&) const = default;
  };

  template <typename Visitor>
  void ForEach(std::span<const std::uint16_t> queries, Visitor visit) const {
    for (const std::uint16_t query : queries) visit(query);
    if (!queries.empty()) return;
    for (std::size_t query = 0; query < merged_.queries().size(); ++query)
      visit(static_cast<std::uint16_t>(query));
  }

  PackedCounts Count(const HitWindow& window, IdType id_type) const;
  // Gives every query's result to `writer`, which has the methods of PackedResultsWriter.
  template <typename Writer>
  void Write(const HitWindow& window, IdType id_type, Writer& writer) const;

  const std::uint32_t k_;
  MergedResults merged_;
  std::vector<Answered> answered_;
  std::vector<bool> partial_;  // For each query. Empty until a shard fails.
  std::vector<api::ShardFailure> failures_;
};

}  // namespace gorgeous::coordinator
