#pragma once

#include <memory>

#include "common/base/callback.h"
#include "common/metrics/metrics.h"
#include "coordinator/query/activity.h"
#include "coordinator/query/admission.h"
#include "coordinator/query/read_lease.h"
#include "coordinator/query/replica_chooser.h"
#include "coordinator/query/search_plan.h"

namespace gorgeous::coordinator {

// Where a search enters the query layer. It admits the search, has it checked and planned
// (search_plan.h), sends it to the nodes (scatter.h), and counts the outcome. Thread-safe.
class Searcher {
 public:
  // A search that counts against the limit on those under way, and whom to answer. It stops
  // counting when this is destroyed, so that no error or exception can leak its place.
  class Ticket {
   public:
    Ticket(Searcher& searcher, Admission::Permit permit, Callback<api::SearchReply> done)
        : searcher_(&searcher), permit_(std::move(permit)), done_(std::move(done)) {}

    // For a search of the cluster's own, which counts in no limit or metric.
    explicit Ticket(Callback<api::SearchReply> done) : done_(std::move(done)) {}

    bool is_costly() const { return permit_.get_deleter().of.costly; }
    RestGate::Pass& points_at_rest() { return points_at_rest_; }

    // Call it once.
    void Answer(const Result<api::SearchReply>& reply) const;

   private:
    Searcher* searcher_ = nullptr;
    Admission::Permit permit_;
    RestGate::Pass points_at_rest_;
    Clock::time_point start_ = Clock::now();  // Only for the metrics.
    Callback<api::SearchReply> done_;
  };

  // Past `max_searches` under way in its class (admission.h), a search is refused before any work
  // is spent on it.
  // With `samples_queries`, it offers each search to its collection's sample.
  Searcher(const Cluster& cluster, ReadLeases& leases, Activities& activities,
           std::size_t max_searches, bool samples_queries, Metrics& metrics);

  // Returns once the search is on its way; the merged answer goes to `done`. Call it on an event
  // loop. The whole search stays on that one.
  void Search(api::SearchRequest&& request, const SearchLimits& limits,
              Callback<api::SearchReply> done);

  // Runs a search that the cluster makes of its own accord. It may be called on any thread.
  void SearchInBackground(SearchPlanPtr plan, Callback<api::SearchReply> done);

  std::size_t under_way() const { return admission_.calls(); }
  const Counter& queries() const { return queries_; }
  const Counter& pages() const { return pages_; }
  const LatencyHistogram& latencies() const { return latencies_; }

 private:
  struct LikeSearch;

  // Sends a search whose queries are known, once no point is being relocated.
  void Start(SearchPlanPtr plan, Ticket ticket);

  // A search `like` a point first reads that point's vector, which then becomes the query.
  void ReadLikePoint(const std::shared_ptr<LikeSearch>& like);
  void SearchWithLikePoint(const std::shared_ptr<LikeSearch>& like,
                           Result<std::vector<internal::ReadPointsReply>> replies);

  const Cluster cluster_;
  ReadLeases& leases_;
  Activities& activities_;
  const bool samples_queries_;
  ReplicaChooser chooser_;
  Admission admission_;
  const Counter queries_;
  const Counter pages_;
  const Counter shards_;
  const LatencyHistogram latencies_;
};

}  // namespace gorgeous::coordinator
