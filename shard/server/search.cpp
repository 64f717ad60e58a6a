#include "shard/server/search.h"

#include <algorithm>
#include <cstring>

#include "shard/server/search_gather.h"
#include "shard/server/wire.h"
#include "thrift/convert.h"
#include "thrift/vectors.h"

namespace gorgeous::node {
namespace {

Result<SearchOptions> OptionsOf(const internal::SearchShardsRequest& request,
                                const Deadline& deadline) {
  // A shard may be listed once for each of the three ways to search it (see ShardSearch).
  if (request.k < 1 || request.k > static_cast<std::int32_t>(kMaxK) || request.queue_size < 0 ||
      request.queue_size > static_cast<std::int32_t>(kMaxQueueSize) ||
      !(request.target_recall > 0 && request.target_recall <= 1) ||
      request.envelope.timeout_ms < 1 || request.envelope.timeout_ms > kMaxSearchTimeoutMs ||
      request.shards.size() > 3 * std::size_t{kMaxShards}) {
    return Status(Code::kInvalidArgument,
                  "k, the effort, the timeout or the shards are past a limit");
  }
  return SearchOptions{.k = static_cast<std::uint32_t>(request.k),
                       .target_recall = request.target_recall,
                       .queue_size = static_cast<std::uint32_t>(request.queue_size),
                       .exact = request.exact,
                       .distrusts_calibration = request.distrusts_calibration,
                       .factors = {static_cast<float>(request.familiar_effort),
                                   static_cast<float>(request.unfamiliar_effort)},
                       .deadline = deadline};
}

Result<VectorsView> ViewOf(const api::Vectors& queries) {
  RETURN_IF_ERROR(Validate(Space{.dimension = static_cast<std::uint32_t>(queries.dimension)}));
  ASSIGN_OR_RETURN(const VectorsView view, VectorsView::Of(queries, queries.dimension));
  if (view.rows < 1 || view.rows > kMaxQueriesPerSearch) {
    return Error(Code::kLimitExceeded, "a search takes 1 to {} queries", kMaxQueriesPerSearch);
  }
  return view;
}

template <typename T>
std::vector<T> Unpacked(const std::string& bytes) {
  std::vector<T> values(bytes.size() / sizeof(T));
  if (!values.empty()) std::memcpy(values.data(), bytes.data(), values.size() * sizeof(T));
  return values;
}

// Adds a shard to `plan`, unless it is empty. The queries are checked against the first shard's
// schema, which the others must share.
Status AddShard(const store::Store& store, const internal::SearchShardsRequest& request,
                const internal::ShardSearch& shard, SearchPlan& plan) {
  std::vector<std::uint16_t> places = Unpacked<std::uint16_t>(shard.queries);
  if (std::ranges::any_of(places, [&](std::size_t place) { return place >= plan.query_count; })) {
    return {Code::kInvalidArgument, "it is to be searched for a query that the request lacks"};
  }
  ASSIGN_OR_RETURN(auto view, store.Serving(KeyOfReplica(request.collection_id, shard.version)));
  if (view->points() == 0) return {};
  if (plan.shards.empty()) {
    RETURN_IF_ERROR(VectorsView::Of(request.queries, view->schema.space.dimension).status());
    RETURN_IF_ERROR(CheckVectors(view->schema.space, plan.queries, "query", 0));
  } else if (view->schema != plan.shards[0].view->schema) {
    return {Code::kCorruption,
            "it holds points of another kind than its collection's other shards"};
  }
  plan.shards.push_back({shard.version.shard, std::move(view), std::move(places), shard.follows,
                         shard.estimate_distances});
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

void SearchCounters::Add(std::span<const QueryResult> results, std::size_t segments) const {
  const auto add = [results](const Counter& counter, auto count_of) {
    double sum = 0;
    for (const QueryResult& result : results) sum += count_of(result);
    if (sum > 0) counter.Add(sum);
  };
  queries.Add(results.size() * segments);
  add(pages, [](const QueryResult& result) { return result.pages_read; });
  add(graph_hits, [](const QueryResult& result) { return result.graph_cache.hits; });
  add(graph_misses, [](const QueryResult& result) { return result.graph_cache.misses; });
  add(vector_hits, [](const QueryResult& result) { return result.vector_cache.hits; });
  add(vector_misses, [](const QueryResult& result) { return result.vector_cache.misses; });
}

void Searcher::Search(internal::SearchShardsRequest&& request, const rpc::Call& call) const {
  const Result<VectorsView> queries = ViewOf(request.queries);
  if (!queries.ok()) return call.Fail(queries.status());
  const Deadline deadline = DeadlineOf(request.envelope, call);
  Status started;
  if (CostOf(request, queries->rows) == Cost::kCheap) {
    started = Start(request, Cost::kCheap, deadline, call);
  } else {
    // Even parsing a long filter, or converting a large batch, would hold up the event loop.
    WorkerPool& pool = request.__isset.filter ? filters_ : lookups_.For(Cost::kCostly);
    const std::int64_t key = request.collection_id;
    started = pool.Submit(key, [this, request = std::move(request), deadline, call] {
      Status status = deadline.Check();
      if (status.ok()) status = Start(request, Cost::kCostly, deadline, call);
      if (!status.ok()) call.Fail(status);
    });
  }
  if (!started.ok()) call.Fail(started);
}

Status Searcher::Start(const internal::SearchShardsRequest& request, Cost cost,
                       const Deadline& deadline, const rpc::Call& call) const {
  SearchPlan plan{.collection = request.collection_id,
                  .cost = cost,
                  .with_payloads = request.with_payloads,
                  .measures = request.measures};
  ASSIGN_OR_RETURN(plan.options, OptionsOf(request, deadline));
  ASSIGN_OR_RETURN(const VectorsView queries, ViewOf(request.queries));
  plan.query_count = queries.rows;
  plan.queries.resize(queries.rows * request.queries.dimension);
  queries.ToFloats(0, plan.queries);
  if (request.__isset.max_distance) plan.max_distance = request.max_distance;
  plan.bounds = Unpacked<float>(request.bounds);
  if (!plan.bounds.empty() && plan.bounds.size() != plan.query_count) {
    return {Code::kInvalidArgument, "the bounds and the queries differ in number"};
  }
  if (request.__isset.filter) {
    ASSIGN_OR_RETURN(plan.filter, FromApi(request.filter));
  }
  std::vector<std::pair<std::int32_t, Status>> failures;
  for (const internal::ShardSearch& shard : request.shards) {
    Status added = AddShard(store_, request, shard, plan);
    if (!added.ok()) failures.emplace_back(shard.version.shard, std::move(added));
  }

  const auto gather =
      std::make_shared<SearchGather>(std::move(plan), call, engine_, lookups_.For(cost), counters_);
  for (const auto& [shard, error] : failures) gather->Fail(shard, error);
  gather->Start();
  return {};
}

}  // namespace gorgeous::node
