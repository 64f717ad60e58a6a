#include "coordinator/query/scatter.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "coordinator/membership/node_messages.h"
#include "coordinator/query/routing.h"
#include "coordinator/query/shard_reads.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

// A large batch is routed in slices of this many queries, so that the loop's other work goes on.
constexpr std::size_t kQueriesRoutedAtOnce = 64;

template <typename T>
void AppendBytes(std::string& out, T value) {
  out.append(reinterpret_cast<const char*>(&value), sizeof(value));
}

// A copy of `whole` with only `queries` of the `count` that it has. It leaves `whole` as it was.
internal::SearchShardsRequest WithOnly(std::span<const std::uint16_t> queries, std::size_t count,
                                       internal::SearchShardsRequest& whole) {
  std::string all = std::exchange(whole.queries.data, {});
  internal::SearchShardsRequest part = whole;
  const std::size_t row_bytes = all.size() / count;
  part.queries.data.reserve(queries.size() * row_bytes);
  for (const std::size_t query : queries)
    part.queries.data.append(all, query * row_bytes, row_bytes);
  whole.queries.data = std::move(all);
  return part;
}

}  // namespace

void Scatter::Start(const Tools& tools, SearchPlanPtr plan, Searcher::Ticket ticket) {
  std::make_shared<Scatter>(tools, std::move(plan), std::move(ticket))->RouteQueries();
}

Scatter::Scatter(const Tools& tools, SearchPlanPtr plan, Searcher::Ticket ticket)
    : tools_(tools),
      plan_(std::move(plan)),
      loop_(tools.cluster.runtime.CurrentLoop()),
      ticket_(std::move(ticket)),
      gather_(plan_->queries, plan_->request.k),
      nodes_(plan_->collection->shards.size(), &arena_) {}

void Scatter::RouteQueries() {
  if (!IsRouted(*plan_)) return AskFirst();
  for (std::size_t i = 0; i < kQueriesRoutedAtOnce && routes_.size() < plan_->queries; ++i) {
    routes_.push_back(RouteOf(*plan_, routes_.size()));
    skips_shards_ |= routes_.back().shards.size() < nodes_.size();
  }
  if (routes_.size() == plan_->queries) return AskFirst();
  tools_.cluster.runtime.Post(loop_, [self = shared_from_this()] { self->RouteQueries(); });
}

std::int64_t Scatter::NodeFor(std::uint32_t shard, std::size_t load) {
  std::int64_t& node_id = nodes_[shard];
  if (node_id == 0) node_id = tools_.chooser.Choose(plan_->collection->shards[shard], {}, planned_);
  if (plan_->collection->replicas > 1) planned_[node_id] += load;
  return node_id;
}

Scatter::ShardTask* Scatter::AddTask(std::uint32_t shard, Queries queries, Mode mode) {
  if (queries.size() == plan_->queries) queries.clear();
  ++open_tasks_;
  return &tasks_.emplace_front(
      ShardTask{shard, std::move(queries), mode, std::pmr::vector<std::int64_t>(&arena_)});
}

void Scatter::AskFirst() {
  const auto mode_among = [&](std::size_t shards) {
    return shards == 1 && plan_->estimate_distances ? Mode::kEstimates : Mode::kFullDistances;
  };
  Tasks tasks(&arena_);
  for (std::uint32_t shard = 0; routes_.empty() && shard < nodes_.size(); ++shard) {
    if (tools_.cluster.IsKnownEmpty(plan_->collection->shards[shard])) {
      gather_.AddAnswered(shard, {});
    } else {
      tasks.push_back(AddTask(shard, {}, mode_among(nodes_.size())));
    }
  }
  std::pmr::map<std::pair<std::uint32_t, Mode>, Queries> first(&arena_);
  for (std::size_t query = 0; query < routes_.size(); ++query) {
    const std::uint32_t likeliest = routes_[query].shards.front();
    for (const std::uint32_t shard : routes_[query].shards) {
      const std::int64_t node_id = NodeFor(shard, 1);
      const Mode mode =
          shard == likeliest ? mode_among(routes_[query].shards.size()) : Mode::kFollows;
      Queries& own = node_id == nodes_[likeliest] ? first[{shard, mode}] : postponed_[shard];
      own.push_back(static_cast<std::uint16_t>(query));
    }
  }
  for (auto& [key, queries] : first)
    tasks.push_back(AddTask(key.first, std::move(queries), key.second));
  if (tasks.empty()) return AskNext();
  Send(tasks);
}

// Adds to the next round the shards that the query's hits so far show it to need.
void Scatter::Widen(std::size_t query) {
  const internal::SearchShardsRequest& request = plan_->request;
  float reach = gather_.Bound(query);
  if (request.__isset.max_distance && request.max_distance < reach)
    reach = static_cast<float>(
        std::max<double>(request.max_distance, std::numeric_limits<float>::lowest()));
  Route& route = routes_[query];
  if (route.shards.size() == nodes_.size() || (reach <= route.usual_distance && !std::isinf(reach)))
    return;
  const std::vector<std::uint32_t> wanted =
      reach == HUGE_VALF ? plan_->collection->AllShards() : RouteOf(*plan_, query, reach).shards;
  std::ranges::sort(route.shards);
  for (const std::uint32_t shard : wanted) {
    if (!std::ranges::binary_search(route.shards, shard))
      postponed_[shard].push_back(static_cast<std::uint16_t>(query));
  }
}

void Scatter::Answer() {
  answered_ = true;
  const Searcher::Ticket ticket = std::move(ticket_);
  if (plan_->trace) plan_->trace->queries = gather_.merged().queries();
  const Result<api::SearchReply> reply = gather_.Finish(*plan_);
  const Status distinct = reply.ok() ? CheckNoUnderflow(*plan_, *reply) : Status();
  if (!distinct.ok()) return ticket.Answer(distinct);
  ticket.Answer(reply);
}

void Scatter::AskNext() {
  if (postponed_.empty() && !routes_.empty() && !std::exchange(widened_, true)) {
    for (std::size_t query = 0; query < routes_.size(); ++query) Widen(query);
  }
  if (postponed_.empty()) return Answer();
  Tasks tasks(&arena_);
  for (auto& [shard, queries] : postponed_)
    tasks.push_back(AddTask(shard, std::move(queries), Mode::kFullDistances));
  postponed_.clear();
  Send(tasks);
}

void Scatter::Send(const Tasks& tasks) {
  std::pmr::map<std::int64_t, NodeCall*> calls(&arena_);
  for (ShardTask* task : tasks) {
    const std::size_t load = task->queries.empty() ? plan_->queries : task->queries.size();
    // Even a node that has missed heartbeats is tried if it is the last: a dead one refuses at
    // once.
    const std::int64_t node_id =
        task->tried.empty()
            ? NodeFor(task->shard, routes_.empty() ? load : 0)
            : tools_.chooser.Choose(plan_->collection->shards[task->shard], task->tried, {});
    task->tried.push_back(node_id);
    ++task->calls_under_way;
    NodeCall*& call = calls[node_id];
    if (call == nullptr)
      call = &calls_.emplace_front(NodeCall{node_id, Tasks(&arena_), Queries(&arena_)});
    call->tasks.push_back(task);
    call->load += load;
  }
  for (const auto& [node_id, call] : calls) {
    if (!answered_) Send(*call);
  }
}

void Scatter::Send(NodeCall& call) {
  Queries& queries = call.queries;
  if (std::ranges::none_of(call.tasks,
                           [](const ShardTask* task) { return task->queries.empty(); })) {
    for (const ShardTask* task : call.tasks)
      queries.insert(queries.end(), task->queries.begin(), task->queries.end());
    std::ranges::sort(queries);
    queries.erase(std::unique(queries.begin(), queries.end()), queries.end());
    if (queries.size() == plan_->queries) queries.clear();
  }
  if (queries.empty()) return Call(call, plan_->request);
  internal::SearchShardsRequest request = WithOnly(queries, plan_->queries, plan_->request);
  Call(call, request);
}

void Scatter::FillIn(const NodeCall& call, internal::SearchShardsRequest& request) const {
  const Queries& queries = call.queries;
  request.bounds.clear();
  // Once there are hits, a node may skip whatever cannot beat them.
  for (std::size_t i = 0; has_hits_ && i < (queries.empty() ? plan_->queries : queries.size());
       ++i) {
    AppendBytes(request.bounds, gather_.Bound(queries.empty() ? i : queries[i]));
  }
  request.target_recall = ShardRecall(*plan_, skips_shards_);
  request.familiar_effort = plan_->correction.effort.familiar;
  request.unfamiliar_effort = plan_->correction.effort.unfamiliar;
  request.shards.clear();
  request.shards.reserve(call.tasks.size());
  for (const ShardTask* task : call.tasks) {
    internal::ShardSearch& part = request.shards.emplace_back();
    part.version = VersionOf(*plan_->collection, task->shard);
    part.follows = task->mode == Mode::kFollows;
    part.estimate_distances = task->mode == Mode::kEstimates;
    part.__isset.queries = !task->queries.empty();
    for (const std::uint16_t query : task->queries) {
      const auto place =
          queries.empty() ? query : std::ranges::lower_bound(queries, query) - queries.begin();
      AppendBytes(part.queries, static_cast<std::uint16_t>(place));
    }
  }
}

void Scatter::Call(NodeCall& call, internal::SearchShardsRequest& request) {
  FillIn(call, request);
  if (plan_->collection->replicas > 1) {
    call.began_at = tools_.cluster.runtime.Now();
    tools_.chooser.Began(call.node_id, call.load);
    HedgeLater(call);
  }
  tools_.cluster.nodes.Call(
      call.node_id, request, plan_->limits,
      [self = shared_from_this(), &call](const Result<internal::SearchShardsReply>& reply) {
        self->Take(call, reply);
      });
}

bool Scatter::HasUntried(const ShardTask& task) const {
  const std::vector<Replica>& replicas = plan_->collection->shards[task.shard].replicas;
  return std::ranges::count_if(replicas, &Replica::in_sync) > std::ssize(task.tried);
}

void Scatter::HedgeLater(NodeCall& call) {
  const auto hedge = [weak = weak_from_this(), slow = &call] {
    const std::shared_ptr<Scatter> self = weak.lock();
    if (!self || slow->ended || self->answered_) return;
    Tasks tasks = slow->tasks;
    std::erase_if(tasks,
                  [&](const ShardTask* task) { return task->ended || !self->HasUntried(*task); });
    if (tasks.empty()) return;
    if (!self->tools_.chooser.MayHedge(slow->node_id)) return self->HedgeLater(*slow);
    self->Send(tasks);
  };
  tools_.cluster.runtime.After(tools_.chooser.HedgeDelay(), loop_, hedge);
}

void Scatter::Take(NodeCall& call, const Result<internal::SearchShardsReply>& reply) {
  call.ended = true;
  if (plan_->collection->replicas > 1) {
    tools_.chooser.Ended(
        call.node_id, call.load,
        reply.ok() ? tools_.cluster.runtime.Now() - call.began_at : Clock::duration());
  }
  if (answered_) return;
  const Status outcome =
      reply.ok() ? gather_.AddHits(reply->results, call.queries) : reply.status();
  has_hits_ |= outcome.ok();
  if (plan_->trace && outcome.ok()) plan_->trace->codes_scored += reply->codes_scored;
  Tasks again(&arena_);
  for (ShardTask* task : call.tasks) {
    --task->calls_under_way;
    if (task->ended || answered_) continue;
    Status error = outcome;
    for (std::size_t i = 0; error.ok() && i < reply->failures.size(); ++i) {
      const api::ShardFailure& failure = reply->failures[i];
      if (failure.shard == static_cast<std::int32_t>(task->shard))
        error = {FromApi(failure.code), failure.message};
    }
    if (error.ok()) {
      gather_.AddAnswered(task->shard, task->queries);
      task->ended = true;
      --open_tasks_;
    } else if (AnotherMayAnswer(tools_.cluster, error, plan_->limits) && HasUntried(*task)) {
      tools_.chooser.CountRetry();
      again.push_back(task);
    } else if (task->calls_under_way == 0) {
      Fail(*task, call.node_id, error);
    }
  }
  if (answered_) return;
  if (open_tasks_ == 0) return AskNext();
  Send(again);
}

void Scatter::Fail(ShardTask& task, std::int64_t node_id, const Status& cause) {
  const Catalog& catalog = tools_.cluster.catalog;
  const Collection& collection = *plan_->collection;
  // A move or a job may have taken the replica away. The search then starts over on the new ones.
  if (AnotherMayAnswer(tools_.cluster, cause, plan_->limits) &&
      ShardsChanged(catalog, collection)) {
    answered_ = true;
    const Result<CollectionPtr> now = catalog.view()->Refresh(collection);
    if (!now.ok()) return ticket_.Answer(now.status());
    auto again = std::make_shared<SearchPlan>(*plan_);
    again->collection = *now;
    return Start(tools_, std::move(again), std::move(ticket_));
  }
  const Status stop = tools_.cluster.CheckNoneStopped(collection, {&task.shard, 1});
  const Status error = stop.ok()
                           ? cause.In(fmt::format("shard {} of '{}', on {}", task.shard,
                                                  collection.name, tools_.cluster.NameOf(node_id)))
                           : stop.In(fmt::format("collection '{}'", collection.name));
  // Too large an answer is the request's fault, and a smaller batch gets all of it.
  answered_ = !plan_->allow_partial || error.code() == Code::kLimitExceeded;
  if (answered_) return ticket_.Answer(error);  // No need to wait for the other nodes.
  gather_.AddFailure(task.shard, task.queries, error);
  task.ended = true;
  --open_tasks_;
}

}  // namespace gorgeous::coordinator
