#pragma once

#include "common/rpc/service.h"
#include "gen/shard_types.h"
#include "shard/index/search_engine.h"
#include "shard/store/store.h"

namespace gorgeous::node {

struct SearchCounters {
  explicit SearchCounters(Metrics& metrics);

  void Add(std::span<const QueryResult> results) const;

  Counter queries;
  Counter pages;
  Counter graph_hits;
  Counter graph_misses;
  Counter vector_hits;
  Counter vector_misses;
};

class Searcher {
 public:
  Searcher(const store::Store& store, SearchEngine& engine, Metrics& metrics)
      : store_(store), engine_(engine), counters_(metrics) {}

  // Hands each segment of the requested shards to the engine, and returns. The engine thread that
  // finishes last merges the hits and answers `call`. A shard that fails does not fail the others.
  void Search(const internal::SearchShardsRequest& request, const rpc::Call& call) const;

 private:
  const store::Store& store_;
  SearchEngine& engine_;
  const SearchCounters counters_;
};

}  // namespace gorgeous::node
