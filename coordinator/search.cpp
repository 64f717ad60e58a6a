#include "coordinator/search.h"

#include <algorithm>

#include "coordinator/search_scatter.h"
#include "coordinator/shard_reads.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {

Searcher::Searcher(rpc::EventLoops& loops, NodeCalls& calls, Lanes& lanes, std::size_t max_searches,
                   Metrics& metrics)
    : loops_(loops),
      calls_(calls),
      lanes_(lanes),
      chooser_(calls.nodes(), metrics),
      max_searches_(max_searches),
      queries_(metrics.AddCounter("gorgeous_queries_total", "Queries answered.")),
      pages_(metrics.AddCounter("gorgeous_pages_read_total", "4 KiB pages read for them.")),
      shards_(metrics.AddCounter("gorgeous_shards_searched_total", "Shards asked for them.")),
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
      std::size_t shards = 0;
      for (const api::QueryResult& result : reply->results) {
        pages += result.pages_read;
        shards += result.shards_searched.size();
      }
      shards_.Add(shards);
      queries_.Add(reply->results.size());
      pages_.Add(pages);
      latencies_.AddSince(start);
    }
    done(reply);
  };
  Result<SearchPlan> plan = PlanSearch(calls_.catalog(), calls_.nodes(), request, protocol);
  if (!plan.ok()) return counted(plan.status());
  if (plan->window.like) return SearchLike(std::make_shared<SearchPlan>(*std::move(plan)), counted);
  Scatter::Start({loops_, calls_, chooser_}, *std::move(plan), std::move(counted));
}

void Searcher::SearchLike(const std::shared_ptr<SearchPlan>& plan, const Done& done) {
  const std::string key = plan->window.like.value_or("");
  const auto search = [this, plan, done,
                       key](Result<std::vector<internal::ReadPointsReply>> replies) {
    const Collection& collection = *plan->collection;
    if (replies.status().code() == Code::kUnavailable && HasMoved(calls_.catalog(), collection)) {
      return SearchLike(plan, done);
    }
    if (!replies.ok()) return done(replies.status());
    const auto found =
        std::ranges::find_if(*replies, [](const auto& reply) { return !reply.rows.keys.empty(); });
    if (found == replies->end()) {
      return done(Error(Code::kNotFound, "'{}' has no point with id {}", collection.name,
                        DescribeKey(collection.id_type, key)));
    }
    api::Vectors& query = plan->vectors;
    query.data = std::move(found->rows.vectors);
    query.data.resize(collection.space.vector_bytes());
    query.dimension = static_cast<std::int32_t>(collection.space.dimension);
    query.__set_element_type(ToApi(collection.space.type));
    Scatter::Start({loops_, calls_, chooser_}, std::move(*plan), done);
  };
  const auto read = [this, plan, key, search, done,
                     loop = loops_.Current().value_or(0)](const Result<Lane::Pass>& pass) {
    if (!pass.ok()) return done(pass.status());
    const Result<CollectionPtr> now = calls_.catalog().Refresh(*plan->collection);
    if (!now.ok()) return search(now.status());
    plan->collection = *now;
    internal::ReadPointsRequest request = ReadsOf(**now, {key}, (*now)->AllShards());
    request.with_vectors = true;
    PointReads::Start(calls_, *now, "readPoints", std::move(request), plan->deadline,
                      Patience::kUntilDeadline, [this, search, loop, pass](auto replies) {
                        loops_.Post(loop,
                                    [search, replies = std::move(replies)] { search(replies); });
                      });
  };
  lanes_.Of(plan->collection)->Read(*plan->collection, read);
}

}  // namespace gorgeous::coordinator
