#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <vector>

#include "common/base/mutex.h"
#include "common/process/worker_pool.h"
#include "common/results/merged_results.h"
#include "shard/server/search.h"

namespace gorgeous::node {

// A search request that has been checked, with a view of each shard to search.
struct SearchPlan {
  struct Shard {
    std::int32_t number;
    std::shared_ptr<const store::View> view;
    // The indexes of the queries that need it. Empty for all.
    std::vector<std::uint16_t> places;
    bool follows;  // Whether all of it waits for the second wave.
    bool estimate_distances;
  };

  std::int64_t collection = 0;
  Cost cost = Cost::kCheap;
  std::vector<Shard> shards;  // They have one schema, and none is empty.
  std::vector<float> queries;
  std::size_t query_count = 0;
  SearchOptions options;
  std::optional<Filter> filter;
  bool with_payloads = false;
  bool measures = false;  // As in SearchShardsRequest. Such a search counts in no metric or load.
  double max_distance = HUGE_VAL;
  // Empty, or for each query a distance past which hits may be left out.
  std::vector<float> bounds;
};

// Runs one search request on a node: it searches every segment and memtable of the request's
// shards, merges their hits, and sends the reply.
//
// The work goes out in two waves. The first searches the largest segment, and a small memtable, of
// each shard that is not marked `follows`. Segments without a graph go with the largest, as its
// companions. The k-th distances then bound the second wave, which searches the rest and can skip
// what is too far to be among the hits.
//
// A shard may fail after its hits have displaced those of others, or bounded their search. The
// others are then searched again without it, so that the reply is exactly their top k.
class SearchGather : public std::enable_shared_from_this<SearchGather> {
 public:
  // The pool `lookups` scans memtables and fetches ids and payloads.
  SearchGather(SearchPlan plan, rpc::Call call, SearchEngine& engine, WorkerPool& lookups,
               const SearchCounters& counters);

  // Marks a shard as failed. The others still answer.
  void Fail(std::int32_t shard, const Status& error);
  // Sends the first wave. It waits for the disk only with a filter. The thread that finishes last
  // answers the call.
  void Start();

 private:
  // A segment or a memtable to search.
  struct Source {
    const SearchPlan::Shard* shard;
    const store::Part* part;                 // Null for the memtable.
    std::shared_ptr<const RowSet> eligible;  // The rows that may be hits. Null for all.
    bool first_wave;
    bool gave_hits = false;
    bool is_minor = false;  // It is far smaller than its shard's largest segment.
    std::shared_ptr<SharedPreparation[]> preparation;
    // The sources that follow it in `sources_` and are searched as its companions.
    std::size_t companions = 0;
  };
  struct Found {
    Hit hit;
    const Source* source;
  };
  struct Query {
    // Sorted by distance. With string ids there may be more than k, since the keys that break a tie
    // are fetched only at the end.
    std::vector<Found> found;
    std::uint64_t pages_read = 0;
    bool estimated = false;
    bool unfamiliar = false;
  };

  const Filter* filter() const { return plan_.filter ? &*plan_.filter : nullptr; }
  bool HasFailed(std::int32_t shard) const;
  Status AddSources(const SearchPlan::Shard& shard);
  // Decides what a shard's segments, largest first, share with that one. Its companions move up
  // behind it.
  void JoinSegments(std::span<Source> segments, std::size_t queries) const;
  // Forgets the sources of the shards that have failed. If those had given hits, it forgets all
  // hits too, and returns true. No task may be running.
  bool DropFailedShards();
  // Searches all sources, from the first wave on.
  void SendWaves();
  void SendWave(bool first);
  // Submits one task for a segment and its companions.
  void SearchSegment(Source& source, const std::vector<float>& bounds);
  // The error of such a task does not tell which segment is damaged, so each is searched alone.
  void SearchApart(Source& source, const std::vector<float>& bounds);
  // For each query, the distance past which no hit can enter its top k.
  std::vector<float> Bounds() const;
  std::vector<float> QueriesOf(const Source& source) const;
  void SearchMemtable(Source& source, std::span<const float> bounds);
  // Merges the hits of a source and its companions into those found so far, and then calls Release.
  void Add(Source& source, Result<std::vector<QueryResult>> results);
  // Counts one task as done. After the last of a wave it sends the next wave, or the reply.
  void Release();
  // Whether the reply needs more of the source's hits than their integer ids and distances.
  bool HasDetails(const Source& source) const;
  // Fetches the keys and payloads of a query's hits, and puts the best k in `out`. If a hit cannot
  // be read, it fails that hit's shard. An error fails the whole call.
  Status AddDetails(const Query& query, MergedResults::Query& out, std::size_t& reply_bytes,
                    WorkSlicer& slicer);
  // Fills in the points of those of a query's hits that come from `source`. `take` is told of each,
  // and its error ends the work.
  Status Describe(const Source& source, const Query& query, std::vector<store::Point>& points,
                  const std::function<Status(std::size_t place)>& take) const;
  void Reply();

  const SearchPlan plan_;
  const rpc::Call call_;
  SearchEngine& engine_;
  WorkerPool& lookups_;
  const SearchCounters& counters_;
  const bool string_ids_;
  // These two change only before a wave is sent, so they need no lock. The exception is a source's
  // `gave_hits` and `companions`, which only its own task changes.
  std::vector<Source> sources_;
  bool has_second_wave_ = false;
  std::atomic<std::size_t> outstanding_ = 0;  // One for each task, and one while SendWave runs.
  // The tasks of a wave take this lock to change the two members below. Those are not annotated,
  // since they are also used without it, when no task is running.
  Mutex mutex_;
  std::vector<Query> queries_;
  internal::SearchShardsReply reply_;
};

}  // namespace gorgeous::node
