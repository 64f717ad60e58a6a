#pragma once

#include <atomic>
#include <functional>
#include <memory>

#include "common/metrics/metrics.h"
#include "coordinator/replica_chooser.h"
#include "coordinator/replication/lane.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::coordinator {

// Admits, routes and counts searches. Thread-safe.
class Searcher {
 public:
  using Done = std::function<void(const Result<api::SearchReply>&)>;

  // A search's place among those under way, and whom to answer. The place is given up with the
  // ticket, so that no error or exception can keep it.
  class Ticket {
   public:
    Ticket(Searcher& searcher, Done done) : searcher_(&searcher), done_(std::move(done)) {}

    // Once.
    void Answer(const Result<api::SearchReply>& reply) const;

   private:
    struct Leave {
      void operator()(Searcher* searcher) const { --searcher->under_way_; }
    };

    std::unique_ptr<Searcher, Leave> searcher_;
    Clock::time_point start_ = Clock::now();
    Done done_;
  };

  // Past `max_searches` under way, a search is refused before any work is spent on it.
  Searcher(rpc::EventLoops& loops, NodeCalls& calls, Lanes& lanes, std::size_t max_searches,
           Metrics& metrics);

  // Checks a search, sends it on its way, and returns. The merged answer goes to `done`, and must
  // fit a frame in `protocol`. Call it on an event loop: all of it stays on that one.
  void Search(api::SearchRequest&& request, rpc::Protocol protocol, Done done);

  std::size_t under_way() const { return under_way_; }
  const Counter& queries() const { return queries_; }
  const Counter& pages() const { return pages_; }
  const LatencyHistogram& latencies() const { return latencies_; }

 private:
  struct Like;

  // Reads the vector of the plan's point, and searches for that.
  void SearchLike(const std::shared_ptr<Like>& like);
  void TakePoint(const std::shared_ptr<Like>& like,
                 Result<std::vector<internal::ReadPointsReply>> replies);

  rpc::EventLoops& loops_;
  NodeCalls& calls_;
  Lanes& lanes_;
  ReplicaChooser chooser_;
  const std::size_t max_searches_;
  std::atomic<std::size_t> under_way_ = 0;
  const Counter queries_;
  const Counter pages_;
  const Counter shards_;
  const LatencyHistogram latencies_;
};

}  // namespace gorgeous::coordinator
