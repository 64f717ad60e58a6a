#pragma once

#include "common/process/worker_pool.h"
#include "common/rpc/service.h"
#include "gen/shard_types.h"
#include "shard/index/search_engine.h"
#include "shard/server/scheduling.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// The node's metrics of search work.
struct SearchCounters {
  explicit SearchCounters(Metrics& metrics);

  void Add(std::span<const QueryResult> results, std::size_t segments) const;

  Counter queries;
  Counter pages;
  Counter graph_hits;
  Counter graph_misses;
  Counter vector_hits;
  Counter vector_misses;
};

// Serves searchShards: it checks the request, takes a view of each shard, and hands both to a
// SearchGather. Thread-safe.
class Searcher {
 public:
  // The pool `filters` evaluates filters, which may have to read payloads first. The pool `lookups`
  // scans memtables, and fetches the ids and payloads of hits.
  Searcher(const store::Store& store, SearchEngine& engine, WorkerPool& filters,
           TieredPool& lookups, Metrics& metrics)
      : store_(store), engine_(engine), filters_(filters), lookups_(lookups), counters_(metrics) {}

  // Starts the search and returns. The thread that finishes last merges the hits and answers
  // `call`. A shard that fails does not fail the others.
  void Search(internal::SearchShardsRequest&& request, const rpc::Call& call) const;

 private:
  Status Start(const internal::SearchShardsRequest& request, Cost cost, const Deadline& deadline,
               const rpc::Call& call) const;

  const store::Store& store_;
  SearchEngine& engine_;
  WorkerPool& filters_;
  TieredPool& lookups_;
  const SearchCounters counters_;
};

}  // namespace gorgeous::node
