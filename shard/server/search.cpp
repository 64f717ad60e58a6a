#include "shard/server/search.h"

#include <algorithm>
#include <mutex>

#include "common/results/merged_results.h"
#include "thrift/convert.h"
#include "thrift/vectors.h"

namespace gorgeous::node {
namespace {

Result<SearchOptions> OptionsOf(const internal::SearchShardsRequest& request,
                                const rpc::Call& call) {
  if (request.k < 1 || request.k > static_cast<std::int32_t>(kMaxK) || request.queue_size < 0 ||
      request.queue_size > static_cast<std::int32_t>(kMaxQueueSize) ||
      !(request.target_recall > 0 && request.target_recall <= 1) || request.timeout_ms < 1 ||
      request.timeout_ms > kMaxSearchTimeoutMs || request.shards.size() > kMaxShards) {
    return Status(Code::kInvalidArgument,
                  "k, the effort, the timeout or the shards are past a limit");
  }
  return SearchOptions{
      .k = static_cast<std::uint32_t>(request.k),
      .target_recall = request.target_recall,
      .queue_size = static_cast<std::uint32_t>(request.queue_size),
      .exact = request.exact,
      .estimate_distances = request.estimate_distances,
      .deadline = rpc::Clock::now() + std::chrono::milliseconds(request.timeout_ms),
      // The coordinator hangs up at its own deadline, which is earlier if the request was held up.
      .abandoned = &call.hung_up()};
}

Result<VectorsView> ViewOf(const api::Vectors& queries) {
  RETURN_IF_ERROR(Validate(Space{.dimension = static_cast<std::uint32_t>(queries.dimension)}));
  ASSIGN_OR_RETURN(const VectorsView view, VectorsView::Of(queries, queries.dimension));
  if (view.rows < 1 || view.rows > kMaxQueriesPerSearch) {
    return Error(Code::kLimitExceeded, "a search takes 1 to {} queries", kMaxQueriesPerSearch);
  }
  return view;
}

// One request's answer, as it comes together. The last Release sends it.
class Gather {
 public:
  Gather(rpc::Call call, std::size_t queries, std::uint32_t k, const SearchCounters& counters)
      : call_(std::move(call)), counters_(counters), merged_(queries, k) {}

  void Expect() { ++outstanding_; }

  void Add(std::int32_t shard, Result<std::vector<QueryResult>> results) {
    if (results.ok()) {
      counters_.Add(*results);
      const std::lock_guard lock(mutex_);
      for (std::size_t i = 0; i < results->size(); ++i) {
        QueryResult& result = (*results)[i];
        merged_.Add(i, {std::move(result.hits), result.pages_read, result.estimated});
      }
    } else {
      Fail(shard, results.status());
    }
    Release();
  }

  void Fail(std::int32_t shard, const Status& error) {
    const std::lock_guard lock(mutex_);
    if (std::ranges::count(reply_.failures, shard, &api::ShardFailure::shard) > 0) return;
    api::ShardFailure& failure = reply_.failures.emplace_back();
    failure.shard = shard;
    failure.code = ToApi(error.code());
    failure.message = error.message();
  }

  void Release() {
    if (--outstanding_ > 0) return;
    reply_.results = merged_.Pack();
    call_.Reply(reply_);
  }

 private:
  const rpc::Call call_;
  const SearchCounters& counters_;
  std::atomic<std::size_t> outstanding_ = 1;  // One for each task, and one for the submitter.
  std::mutex mutex_;
  MergedResults merged_;
  internal::SearchShardsReply reply_;
};

Status SubmitShard(const store::Store& store, SearchEngine& engine,
                   const internal::SearchShardsRequest& request,
                   const internal::ShardVersion& shard, const VectorsView& queries,
                   const SearchOptions& options, const std::shared_ptr<Gather>& gather) {
  const std::shared_ptr<store::Replica> replica =
      store.Find({request.collection_id, static_cast<std::uint32_t>(shard.shard)});
  if (!replica) return {Code::kUnavailable, "the node does not hold it"};
  ASSIGN_OR_RETURN(const auto generation, replica->Serving(shard.generation));
  const Space& space = replica->space();
  RETURN_IF_ERROR(VectorsView::Of(request.queries, space.dimension).status());
  for (const std::shared_ptr<const Segment>& segment : generation->segments) {
    SearchTask task{.segment = segment,
                    .queries = std::vector<float>(queries.rows * space.dimension),
                    .options = options};
    queries.ToFloats(0, task.queries);
    RETURN_IF_ERROR(CheckVectors(space, task.queries, "query", 0));
    task.done = [gather, number = shard.shard](Result<std::vector<QueryResult>> results) {
      gather->Add(number, std::move(results));
    };
    gather->Expect();
    engine.Submit(std::move(task));
  }
  return {};
}

Counter CacheCounter(Metrics& metrics, const char* cache, bool hits) {
  return metrics.AddCounter(hits ? "gorgeous_cache_hits_total" : "gorgeous_cache_misses_total",
                            hits ? "Lists or vectors found in memory." : "Those that were not.",
                            {{"cache", cache}});
}

}  // namespace

SearchCounters::SearchCounters(Metrics& metrics)
    : queries(
          metrics.AddCounter("gorgeous_queries_total", "Queries answered, once for each segment.")),
      pages(metrics.AddCounter("gorgeous_pages_read_total", "4 KiB pages read for them.")),
      graph_hits(CacheCounter(metrics, "graph", true)),
      graph_misses(CacheCounter(metrics, "graph", false)),
      vector_hits(CacheCounter(metrics, "vector", true)),
      vector_misses(CacheCounter(metrics, "vector", false)) {}

void SearchCounters::Add(std::span<const QueryResult> results) const {
  const auto add = [results](const Counter& counter, auto count_of) {
    double sum = 0;
    for (const QueryResult& result : results) sum += count_of(result);
    if (sum > 0) counter.Add(sum);
  };
  queries.Add(results.size());
  add(pages, [](const QueryResult& result) { return result.pages_read; });
  add(graph_hits, [](const QueryResult& result) { return result.graph_cache.hits; });
  add(graph_misses, [](const QueryResult& result) { return result.graph_cache.misses; });
  add(vector_hits, [](const QueryResult& result) { return result.vector_cache.hits; });
  add(vector_misses, [](const QueryResult& result) { return result.vector_cache.misses; });
}

void Searcher::Search(const internal::SearchShardsRequest& request, const rpc::Call& call) const {
  const Result<SearchOptions> options = OptionsOf(request, call);
  if (!options.ok()) return call.Fail(options.status());
  const Result<VectorsView> queries = ViewOf(request.queries);
  if (!queries.ok()) return call.Fail(queries.status());

  const auto gather = std::make_shared<Gather>(call, queries->rows, options->k, counters_);
  for (const internal::ShardVersion& shard : request.shards) {
    const Status status = SubmitShard(store_, engine_, request, shard, *queries, *options, gather);
    if (!status.ok()) gather->Fail(shard.shard, status);
  }
  gather->Release();
}

}  // namespace gorgeous::node
