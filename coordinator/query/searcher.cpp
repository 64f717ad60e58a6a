#include "coordinator/query/searcher.h"

#include <algorithm>

#include "coordinator/query/scatter.h"
#include "coordinator/query/shard_reads.h"
#include "thrift/convert.h"
#include "thrift/packed_results.h"

namespace gorgeous::coordinator {
namespace {

// Some dozens of queries. A larger batch counts as a costly call.
constexpr std::size_t kMaxCheapQueryBytes = 64 << 10;

}  // namespace

Searcher::Searcher(const Cluster& cluster, ReadLeases& leases, Activities& activities,
                   std::size_t max_searches, bool samples_queries, Metrics& metrics)
    : cluster_(cluster),
      leases_(leases),
      activities_(activities),
      samples_queries_(samples_queries),
      chooser_(cluster.membership, metrics),
      admission_("searches", max_searches, 0),
      queries_(metrics.AddCounter("gorgeous_queries_total", "Queries answered.")),
      pages_(metrics.AddCounter("gorgeous_pages_read_total", "4 KiB pages read for them.")),
      shards_(metrics.AddCounter("gorgeous_shards_searched_total", "Shards asked for them.")),
      latencies_(metrics.AddLatencies("gorgeous_search_seconds",
                                      "Time of successful searches, by Thrift or HTTP.")) {}

void Searcher::Ticket::Answer(const Result<api::SearchReply>& reply) const {
  if (reply.ok() && searcher_ != nullptr) {
    const SearchTotals totals = TotalsOf(*reply);
    searcher_->shards_.Add(totals.shards_searched);
    searcher_->queries_.Add(totals.queries);
    searcher_->pages_.Add(totals.pages_read);
    searcher_->latencies_.AddSince(start_);
  }
  done_(reply);
}

// A search that waits for the point that is its query.
struct Searcher::LikeSearch {
  SearchPlanPtr plan;
  std::string key;  // Of that point.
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
    return ReadLikePoint(std::make_shared<LikeSearch>(LikeSearch{*plan, *key, std::move(ticket)}));
  }
  Start(*std::move(plan), std::move(ticket));
}

void Searcher::SearchInBackground(SearchPlanPtr plan, Callback<api::SearchReply> done) {
  cluster_.runtime.Post(0, [this, plan = std::move(plan), done = std::move(done)] {
    Scatter::Start({cluster_, chooser_}, plan, Ticket(done));
  });
}

void Searcher::Start(SearchPlanPtr plan, Ticket ticket) {
  std::shared_ptr<Activity> activity = activities_.Of(*plan->collection);
  if (samples_queries_) activity->queries.Offer(*plan);
  const std::shared_ptr<RestGate>& gate =
      ticket.is_costly() ? activity->costly_calls : activity->cheap_calls;
  ticket.points_at_rest() = RestGate::TryEnter(gate);
  if (ticket.points_at_rest())
    return Scatter::Start({cluster_, chooser_}, std::move(plan), std::move(ticket));
  const auto start = [this, plan, held = std::make_shared<Ticket>(std::move(ticket)),
                      loop = cluster_.runtime.CurrentLoop()](RestGate::Pass pass) {
    if (!pass) {
      return held->Answer(
          Error(Code::kDeadlineExceeded,
                "collection '{}': the search waited past its deadline for points that move",
                plan->collection->name));
    }
    held->points_at_rest() = std::move(pass);
    cluster_.runtime.Post(loop, [this, plan, held] {
      Scatter::Start({cluster_, chooser_}, plan, std::move(*held));
    });
  };
  RestGate::Enter(gate, plan->limits.deadline, start);
}

void Searcher::ReadLikePoint(const std::shared_ptr<LikeSearch>& like) {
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

void Searcher::SearchWithLikePoint(const std::shared_ptr<LikeSearch>& like,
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
  std::vector<float> values(collection.space.dimension);
  ToFloats(collection.space.type, reinterpret_cast<const std::byte*>(query.data.data()), values);
  NoteIfTiny(values, 0, *like->plan);
  Start(std::move(like->plan), std::move(like->ticket));
}

}  // namespace gorgeous::coordinator
