#include "coordinator/search.h"

#include <algorithm>

#include "coordinator/node_calls.h"
#include "coordinator/search_gather.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

// Every shard, with those of one node next to each other.
std::vector<std::pair<std::int64_t, std::uint32_t>> ShardsByNode(const Collection& collection) {
  std::vector<std::pair<std::int64_t, std::uint32_t>> shards;
  shards.reserve(collection.shards.size());
  for (std::uint32_t i = 0; i < collection.shards.size(); ++i) {
    shards.emplace_back(collection.shards[i].node_id, i);
  }
  std::ranges::sort(shards);
  return shards;
}

void Scatter(const Catalog& catalog, rpc::Caller& caller, SearchPlan& plan, Searcher::Done done) {
  const auto gather = std::make_shared<Gather>(catalog, plan, std::move(done));
  const auto shards = ShardsByNode(*plan.collection);
  internal::SearchShardsRequest& ask = plan.ask;
  for (std::size_t i = 0; i < shards.size(); ++i) {
    const auto [node_id, shard] = shards[i];
    ask.shards.push_back(VersionOf(*plan.collection, shard));
    if (i + 1 < shards.size() && shards[i + 1].first == node_id) continue;

    // Liveness is not consulted: a dead node refuses at once, and a late heartbeat costs nothing.
    ask.node_id = node_id;
    gather->Expect();
    caller.Call<internal::SearchShardsReply>(
        catalog.AddressOf(node_id), "searchShards", ask, plan.deadline,
        [gather, id = node_id](const auto& reply) { gather->Add(id, reply); });
    ask.shards.clear();
  }
  gather->Release();
}

// Reads the vector of the point with `key`, and searches for that.
void ScatterLike(const Catalog& catalog, rpc::Caller& caller, const std::string& key,
                 const SearchPlan& plan, Searcher::Done done) {
  NodeCalls(catalog, caller)
      .Send<internal::ReadPointsReply>(
          plan.collection, "readPoints", ReadsOf(*plan.collection, {&key, 1}, true), plan.deadline,
          [&catalog, &caller, key, plan = SearchPlan(plan),
           done = std::move(done)](Result<std::vector<internal::ReadPointsReply>> replies) mutable {
            if (!replies.ok()) return done(replies.status());
            const Collection& collection = *plan.collection;
            if (replies->front().keys.empty()) {
              return done(Error(Code::kNotFound, "'{}' has no point with id {}", collection.name,
                                DescribeKey(collection.id_type, key)));
            }
            api::Vectors& query = plan.ask.queries;
            query.data = std::move(replies->front().vectors);
            query.dimension = static_cast<std::int32_t>(collection.space.dimension);
            query.__set_element_type(ToApi(collection.space.type));
            Scatter(catalog, caller, plan, std::move(done));
          });
}

}  // namespace

Searcher::Searcher(const Catalog& catalog, const Nodes& nodes, rpc::Caller& caller,
                   std::size_t max_searches, Metrics& metrics)
    : catalog_(catalog),
      nodes_(nodes),
      caller_(caller),
      max_searches_(max_searches),
      queries_(metrics.AddCounter("gorgeous_queries_total", "Queries answered.")),
      pages_(metrics.AddCounter("gorgeous_pages_read_total", "4 KiB pages read for them.")),
      latencies_(metrics.AddLatencies("gorgeous_search_seconds",
                                      "Time of successful searches, by Thrift or HTTP.")) {}

void Searcher::Search(api::SearchRequest request, rpc::Protocol protocol, Done done) {
  const bool full = ++under_way_ > max_searches_;
  // The place is given up with the callback, so that no error or exception can keep it.
  const std::shared_ptr<std::atomic<std::size_t>> place(&under_way_, [](auto* count) { --*count; });
  if (full) {
    return done(
        Error(Code::kOverloaded,
              "the cluster is overloaded, with its limit of {} searches under way: try again later",
              max_searches_));
  }
  Done counted = [this, place, start = rpc::Clock::now(),
                  done = std::move(done)](const Result<api::SearchReply>& reply) {
    if (reply.ok()) {
      std::int64_t pages = 0;
      for (const api::QueryResult& result : reply->results) pages += result.pages_read;
      queries_.Add(reply->results.size());
      pages_.Add(pages);
      latencies_.AddSince(start);
    }
    done(reply);
  };
  Result<SearchPlan> plan = PlanSearch(catalog_, nodes_, request, protocol);
  if (!plan.ok()) return counted(plan.status());
  if (const std::optional<std::string>& like = plan->window.like) {
    return ScatterLike(catalog_, caller_, *like, *plan, std::move(counted));
  }
  Scatter(catalog_, caller_, *plan, std::move(counted));
}

}  // namespace gorgeous::coordinator
