#include "coordinator/query/searcher.h"

#include <algorithm>

#include "coordinator/query/scatter.h"
#include "coordinator/query/shard_reads.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

// Some dozens of queries. A larger batch counts as a costly call.
constexpr std::size_t kMaxCheapQueryBytes = 64 << 10;

}  // namespace

Searcher::Searcher(const Cluster& cluster, ReadLeases& leases, std::size_t max_searches,
                   Metrics& metrics)
    : cluster_(cluster),
      leases_(leases),
      chooser_(cluster.membership, metrics),
      admission_("searches", max_searches, 0),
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

void Searcher::Search(api::SearchRequest&& request, const SearchLimits& limits,
                      Callback<api::SearchReply> done) {
  Result<CollectionPtr> collection = cluster_.catalog.view()->Resolve(request.collection);
  if (!collection.ok()) return done(collection.status());
  const bool costly = request.__isset.filter || (request.__isset.exact && request.exact) ||
                      request.queries.data.size() > kMaxCheapQueryBytes;
  Result<Admission::Permit> permit = admission_.Admit({(*collection)->id, costly}, 0);
  if (!permit.ok()) return done(permit.status());
  Ticket ticket(*this, *std::move(permit), std::move(done));
  Result<SearchPlanPtr> plan = PlanSearch(cluster_, *std::move(collection), request, limits);
  if (!plan.ok()) return ticket.Answer(plan.status());
  if (const std::optional<std::string>& key = (*plan)->window.like) {
    return ReadLikePoint(std::make_shared<Like>(Like{*plan, *key, std::move(ticket)}));
  }
  Scatter::Start({cluster_, chooser_}, *std::move(plan), std::move(ticket));
}

void Searcher::ReadLikePoint(const std::shared_ptr<Like>& like) {
  const auto read = [this, like,
                     loop = cluster_.runtime.CurrentLoop()](const Result<ReadLease>& lease) {
    if (!lease.ok()) return like->ticket.Answer(lease.status());
    SearchPlan& plan = *like->plan;
    const Result<CollectionPtr> now = cluster_.catalog.view()->Refresh(*plan.collection);
    if (!now.ok()) return like->ticket.Answer(now.status());
    plan.collection = *now;
    internal::ReadPointsRequest request = ReadsOf(**now, {like->key}, (*now)->AllShards());
    request.with_vectors = true;
    PointReads::Start(
        cluster_, *now, std::move(request), plan.limits, [this, like, loop, lease](auto replies) {
          cluster_.runtime.Post(loop, [this, like, replies = std::move(replies)]() mutable {
            SearchWithLikePoint(like, std::move(replies));
          });
        });
  };
  const CollectionPtr collection = like->plan->collection;  // `read` replaces the plan's.
  leases_.Acquire(collection, like->plan->limits.deadline, read);
}

void Searcher::SearchWithLikePoint(const std::shared_ptr<Like>& like,
                                   Result<std::vector<internal::ReadPointsReply>> replies) {
  const Collection& collection = *like->plan->collection;
  if (ShouldReadAgain(cluster_.catalog, collection, replies.status())) return ReadLikePoint(like);
  if (!replies.ok()) return like->ticket.Answer(replies.status());
  const auto found =
      std::ranges::find_if(*replies, [](const auto& reply) { return !reply.rows.keys.empty(); });
  if (found == replies->end()) {
    return like->ticket.Answer(Error(Code::kNotFound, "'{}' has no point with id {}",
                                     collection.name, DescribeKey(collection.id_type, like->key)));
  }
  api::Vectors& query = like->plan->request.queries;
  query.data = std::move(found->rows.vectors);
  query.data.resize(collection.space.vector_bytes());
  query.dimension = static_cast<std::int32_t>(collection.space.dimension);
  query.__set_element_type(ToApi(collection.space.type));
  Scatter::Start({cluster_, chooser_}, std::move(like->plan), std::move(like->ticket));
}

}  // namespace gorgeous::coordinator
