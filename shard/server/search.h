#pragma once

#include "common/process/worker_pool.h"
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
  // `filters` tests filters, which may have to read payloads first. `lookups` does the short work.
  Searcher(const store::Store& store, SearchEngine& engine, WorkerPool& filters,
           WorkerPool& lookups, Metrics& metrics)
      : store_(store), engine_(engine), filters_(filters), lookups_(lookups), counters_(metrics) {}

  // Starts the search and returns. The thread that finishes last merges the hits and answers
  // `call`. A shard that fails does not fail the others.
  void Search(const internal::SearchShardsRequest& request, const rpc::Call& call) const;

 private:
  Status Start(const internal::SearchShardsRequest& request, const rpc::Call& call) const;

  const store::Store& store_;
  SearchEngine& engine_;
  WorkerPool& filters_;
  WorkerPool& lookups_;
  const SearchCounters counters_;
};

}  // namespace gorgeous::node
