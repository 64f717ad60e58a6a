#pragma once

#include "common/results/merged_results.h"
#include "coordinator/search.h"
#include "coordinator/search_plan.h"

namespace gorgeous::coordinator {

// One search's answer, as it comes together. It never leaves its event loop, so it needs no lock.
class Gather {
 public:
  Gather(const Catalog& catalog, const SearchPlan& plan, Searcher::Done done)
      : catalog_(catalog),
        collection_(plan.collection),
        done_(std::move(done)),
        window_(plan.window),
        allow_partial_(plan.allow_partial),
        merged_(plan.queries, plan.ask.k) {}

  // Before each call to a node, whose outcome then goes to Add.
  void Expect() { ++outstanding_; }
  void Add(std::int64_t node_id, const Result<internal::SearchShardsReply>& reply);
  // Once all calls are sent.
  void Release();

 private:
  void Fail(std::int32_t shard, std::int64_t node_id, const Status& cause);
  void Reply();

  const Catalog& catalog_;
  const CollectionPtr collection_;
  // Kept until the last node has replied, since it holds the search's place among those under way.
  const Searcher::Done done_;
  const HitWindow window_;
  const bool allow_partial_;
  bool failed_ = false;
  std::size_t outstanding_ = 1;  // One for each node, and one for the sender.
  MergedResults merged_;
  api::SearchReply reply_;
};

}  // namespace gorgeous::coordinator
