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

void Searcher::Ticket::Answer(const Result<api::SearchReply>& reply) const {
  if (reply.ok()) {
    std::int64_t pages = 0;
    std::size_t shards = 0;
    for (const api::QueryResult& result : reply->results) {
      pages += result.pages_read;
      shards += result.shards_searched.size();
    }
    searcher_->shards_.Add(shards);
    searcher_->queries_.Add(reply->results.size());
    searcher_->pages_.Add(pages);
    searcher_->latencies_.AddSince(start_);
  }
  done_(reply);
}

// A search whose query is still to be read.
struct Searcher::Like {
  SearchPlanPtr plan;
  std::string key;
  Ticket ticket;
};

void Searcher::Search(api::SearchRequest&& request, rpc::Protocol protocol, Done done) {
  const bool full = ++under_way_ > max_searches_;
  Ticket ticket(*this, std::move(done));
  if (full) {
    return ticket.Answer(
        Error(Code::kOverloaded,
              "the cluster is overloaded, with its limit of {} searches under way: try again later",
              max_searches_));
  }
  Result<SearchPlanPtr> plan = PlanSearch(calls_.catalog(), calls_.nodes(), request, protocol);
  if (!plan.ok()) return ticket.Answer(plan.status());
  if (const std::optional<std::string>& key = (*plan)->window.like) {
    return SearchLike(std::make_shared<Like>(Like{*plan, *key, std::move(ticket)}));
  }
  Scatter::Start({loops_, calls_, chooser_}, *std::move(plan), std::move(ticket));
}

void Searcher::SearchLike(const std::shared_ptr<Like>& like) {
  const auto read = [this, like,
                     loop = loops_.Current().value_or(0)](const Result<Lane::Pass>& pass) {
    if (!pass.ok()) return like->ticket.Answer(pass.status());
    SearchPlan& plan = *like->plan;
    const Result<CollectionPtr> now = calls_.catalog().Refresh(*plan.collection);
    if (!now.ok()) return like->ticket.Answer(now.status());
    plan.collection = *now;
    internal::ReadPointsRequest request = ReadsOf(**now, {like->key}, (*now)->AllShards());
    request.with_vectors = true;
    PointReads::Start(calls_, *now, "readPoints", std::move(request), plan.deadline,
                      Patience::kUntilDeadline, [this, like, loop, pass](auto replies) {
                        loops_.Post(loop, [this, like, replies = std::move(replies)]() mutable {
                          TakePoint(like, std::move(replies));
                        });
                      });
  };
  const CollectionPtr collection = like->plan->collection;  // `read` replaces the plan's.
  lanes_.Of(collection)->Read(*collection, read);
}

void Searcher::TakePoint(const std::shared_ptr<Like>& like,
                         Result<std::vector<internal::ReadPointsReply>> replies) {
  const Collection& collection = *like->plan->collection;
  if (ShouldReadAgain(calls_.catalog(), collection, replies.status())) return SearchLike(like);
  if (!replies.ok()) return like->ticket.Answer(replies.status());
  const auto found =
      std::ranges::find_if(*replies, [](const auto& reply) { return !reply.rows.keys.empty(); });
  if (found == replies->end()) {
    return like->ticket.Answer(Error(Code::kNotFound, "'{}' has no point with id {}",
                                     collection.name, DescribeKey(collection.id_type, like->key)));
  }
  api::Vectors& query = like->plan->ask.queries;
  query.data = std::move(found->rows.vectors);
  query.data.resize(collection.space.vector_bytes());
  query.dimension = static_cast<std::int32_t>(collection.space.dimension);
  query.__set_element_type(ToApi(collection.space.type));
  Scatter::Start({loops_, calls_, chooser_}, std::move(like->plan), std::move(like->ticket));
}

}  // namespace gorgeous::coordinator
