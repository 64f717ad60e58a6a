#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "common/process/worker_pool.h"
#include "common/results/merged_results.h"
#include "shard/server/search.h"

namespace gorgeous::node {

// A request, checked.
struct SearchPlan {
  struct Shard {
    std::int32_t number;
    std::shared_ptr<const store::View> view;
    std::vector<std::uint16_t> places;  // Of the queries that need it. Empty for all.
    bool follows;                       // It waits for the second wave.
    bool estimate_distances;
  };

  std::vector<Shard> shards;  // Of one schema, and none empty.
  std::vector<float> queries;
  std::size_t query_count = 0;
  SearchOptions options;
  std::optional<Filter> filter;
  bool with_payloads = false;
  double max_distance = HUGE_VAL;
  std::vector<float> bounds;  // Empty, or as in SearchTask.
};

// One request's answer, as it comes together, in two waves. The first searches the largest segment
// of each shard that does not follow. The second searches the rest, and reads only what can still
// win.
class SearchGather : public std::enable_shared_from_this<SearchGather> {
 public:
  // `lookups` scans buffers and fetches ids and payloads.
  SearchGather(SearchPlan plan, rpc::Call call, SearchEngine& engine, WorkerPool& lookups,
               const SearchCounters& counters);

  // Marks a shard as failed. The others still answer.
  void Fail(std::int32_t shard, const Status& error);
  // Waits for the disk only with a filter. The thread that finishes last answers the call.
  void Start();

 private:
  struct Source {
    const SearchPlan::Shard* shard;
    const store::Part* part;  // Null for the buffer.
    std::shared_ptr<const RowSet> admitted;
    bool first_wave;
  };
  struct Found {
    Hit hit;
    const Source* source;
  };
  struct Query {
    // Sorted. With string ids it may pass k, by hits whose keys must break a tie.
    std::vector<Found> found;
    std::uint64_t pages_read = 0;
    bool estimated = false;
  };

  const Filter* filter() const { return plan_.filter ? &*plan_.filter : nullptr; }
  Status AddSources(const SearchPlan::Shard& shard);
  void SendWave(bool first);
  std::vector<float> Bounds() const;
  std::vector<float> QueriesOf(const Source& source) const;
  void SearchBuffer(const Source& source, std::span<const float> bounds);
  void Add(const Source& source, Result<std::vector<QueryResult>> results);
  void Release();
  Status AddDetails(const Query& query, MergedResults::Query& out, std::size_t& reply_bytes) const;
  void Reply();

  const SearchPlan plan_;
  const rpc::Call call_;
  SearchEngine& engine_;
  WorkerPool& lookups_;
  const SearchCounters& counters_;
  const bool string_ids_;
  std::vector<Source> sources_;
  bool has_second_wave_ = false;
  std::atomic<std::size_t> outstanding_ = 0;  // One for each task, and one for the sender.
  std::mutex mutex_;
  std::vector<Query> queries_;
  internal::SearchShardsReply reply_;
};

}  // namespace gorgeous::node
