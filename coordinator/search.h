#pragma once

#include <atomic>
#include <functional>

#include "common/metrics/metrics.h"
#include "common/rpc/caller.h"
#include "coordinator/catalog.h"
#include "coordinator/nodes.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::coordinator {

// Admits, routes and counts searches. Thread-safe.
class Searcher {
 public:
  using Done = std::function<void(const Result<api::SearchReply>&)>;

  // Past `max_searches` under way, a search is refused before any work is spent on it.
  Searcher(const Catalog& catalog, const Nodes& nodes, rpc::Caller& caller,
           std::size_t max_searches, Metrics& metrics);

  // Checks a search, sends one request to each node that it needs, and returns. The merged answer
  // goes to `done` when the last has replied; it must fit a frame in `protocol`. Call it on an
  // event loop: all of it stays on that one.
  void Search(api::SearchRequest request, rpc::Protocol protocol, Done done);

  std::size_t under_way() const { return under_way_; }
  const Counter& queries() const { return queries_; }
  const Counter& pages() const { return pages_; }
  const LatencyHistogram& latencies() const { return latencies_; }

 private:
  const Catalog& catalog_;
  const Nodes& nodes_;
  rpc::Caller& caller_;
  const std::size_t max_searches_;
  std::atomic<std::size_t> under_way_ = 0;
  const Counter queries_;
  const Counter pages_;
  const LatencyHistogram latencies_;
};

}  // namespace gorgeous::coordinator
