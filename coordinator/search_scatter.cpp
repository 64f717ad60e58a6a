#include "coordinator/search_scatter.h"

#include <algorithm>
#include <cmath>

#include "coordinator/search_routes.h"
#include "coordinator/shard_reads.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

// A large batch lets the loop's other work go on after each so many.
constexpr std::size_t kQueriesRoutedAtOnce = 64;

template <typename T>
void AppendBytes(std::string& out, T value) {
  out.append(reinterpret_cast<const char*>(&value), sizeof(value));
}

}  // namespace

void Scatter::Start(const Tools& tools, SearchPlan plan, Searcher::Done done) {
  std::make_shared<Scatter>(tools, std::move(plan), std::move(done))->Route();
}

Scatter::Scatter(const Tools& tools, SearchPlan plan, Searcher::Done done)
    : tools_(tools),
      plan_(std::move(plan)),
      loop_(tools.loops.Current().value_or(0)),
      done_(std::move(done)),
      gather_(plan_.queries, plan_.ask.k),
      nodes_(plan_.collection->shards.size()) {}

void Scatter::Route() {
  const std::size_t end = IsRouted(plan_) ? plan_.queries : 0;
  for (std::size_t i = 0; i < kQueriesRoutedAtOnce && routes_.size() < end; ++i) {
    routes_.push_back(RouteOf(plan_, routes_.size()));
  }
  if (routes_.size() == end) return AskFirst();
  tools_.loops.Post(loop_, [self = shared_from_this()] { self->Route(); });
}

std::int64_t Scatter::NodeFor(std::uint32_t shard, std::size_t load) {
  std::int64_t& node_id = nodes_[shard];
  if (node_id == 0) node_id = tools_.chooser.Choose(plan_.collection->shards[shard], {}, planned_);
  if (plan_.collection->replicas > 1) planned_[node_id] += load;
  return node_id;
}

Scatter::Task* Scatter::AddTask(std::uint32_t shard, Queries queries, Role role) {
  if (queries.size() == plan_.queries) queries.clear();
  ++open_tasks_;
  return &tasks_.emplace_back(Task{shard, std::move(queries), role});
}

void Scatter::AskFirst() {
  const auto role_among = [&](std::size_t shards) {
    return shards == 1 && plan_.estimate_distances ? Role::kEstimates : Role::kExact;
  };
  std::vector<Task*> tasks;
  for (std::uint32_t shard = 0; routes_.empty() && shard < nodes_.size(); ++shard) {
    if (plan_.collection->shards[shard].blank) {
      gather_.AddAnswered(shard, {});
    } else {
      tasks.push_back(AddTask(shard, {}, role_among(nodes_.size())));
    }
  }
  std::map<std::pair<std::uint32_t, Role>, Queries> first;
  for (std::size_t query = 0; query < routes_.size(); ++query) {
    const std::uint32_t likeliest = routes_[query].front();
    for (const std::uint32_t shard : routes_[query]) {
      const std::int64_t node_id = NodeFor(shard, 1);
      const Role role = shard == likeliest ? role_among(routes_[query].size()) : Role::kFollows;
      Queries& own = node_id == nodes_[likeliest] ? first[{shard, role}] : postponed_[shard];
      own.push_back(static_cast<std::uint16_t>(query));
    }
  }
  for (auto& [key, queries] : first)
    tasks.push_back(AddTask(key.first, std::move(queries), key.second));
  if (tasks.empty()) return AskNext();
  Send(tasks);
}

void Scatter::AskNext() {
  if (postponed_.empty() && !std::exchange(widened_, true) && !plan_.ask.__isset.max_distance) {
    for (std::size_t query = 0; query < routes_.size(); ++query) {
      if (!std::isinf(gather_.Bound(query))) continue;
      std::ranges::sort(routes_[query]);
      for (const std::uint32_t shard : plan_.collection->AllShards()) {
        if (!std::ranges::binary_search(routes_[query], shard))
          postponed_[shard].push_back(static_cast<std::uint16_t>(query));
      }
    }
  }
  if (postponed_.empty()) {
    answered_ = true;
    return std::exchange(done_, nullptr)(gather_.Finish(plan_.window, plan_.collection->id_type));
  }
  std::vector<Task*> tasks;
  for (auto& [shard, queries] : std::exchange(postponed_, {}))
    tasks.push_back(AddTask(shard, std::move(queries), Role::kExact));
  Send(tasks);
}

void Scatter::Send(const std::vector<Task*>& tasks) {
  std::map<std::int64_t, std::shared_ptr<NodeCall>> calls;
  for (Task* task : tasks) {
    const std::size_t load = task->queries.empty() ? plan_.queries : task->queries.size();
    // A node that is not live is tried if it is the last: a dead one refuses at once.
    const std::int64_t node_id =
        task->tried.empty()
            ? NodeFor(task->shard, routes_.empty() ? load : 0)
            : tools_.chooser.Choose(plan_.collection->shards[task->shard], task->tried, {});
    task->tried.push_back(node_id);
    ++task->calls_under_way;
    std::shared_ptr<NodeCall>& call = calls[node_id];
    if (!call) call = std::make_shared<NodeCall>(NodeCall{node_id});
    call->tasks.push_back(task);
    call->load += load;
  }
  for (const auto& [node_id, call] : calls) {
    if (!answered_) Send(call);
  }
}

void Scatter::Send(const std::shared_ptr<NodeCall>& call) {
  Queries& queries = call->queries;
  if (std::ranges::none_of(call->tasks, [](const Task* task) { return task->queries.empty(); })) {
    for (const Task* task : call->tasks)
      queries.insert(queries.end(), task->queries.begin(), task->queries.end());
    std::ranges::sort(queries);
    queries.erase(std::unique(queries.begin(), queries.end()), queries.end());
    if (queries.size() == plan_.queries) queries.clear();
  }
  internal::SearchShardsRequest ask = plan_.ask;
  ask.queries.dimension = plan_.vectors.dimension;
  ask.queries.element_type = plan_.vectors.element_type;
  ask.queries.__isset = plan_.vectors.__isset;
  const std::string& all = plan_.vectors.data;
  const std::size_t row_bytes = all.size() / plan_.queries;
  if (queries.empty()) ask.queries.data = all;
  for (const std::size_t query : queries)
    ask.queries.data.append(all, query * row_bytes, row_bytes);
  // Only the first calls have no hits to go by.
  for (std::size_t i = 0; has_hits_ && i < (queries.empty() ? plan_.queries : queries.size());
       ++i) {
    AppendBytes(ask.bounds, gather_.Bound(queries.empty() ? i : queries[i]));
  }
  ask.target_recall = ShardRecall(plan_);
  for (const Task* task : call->tasks) {
    internal::ShardSearch& part = ask.shards.emplace_back();
    part.version = VersionOf(*plan_.collection, task->shard);
    part.follows = task->role == Role::kFollows;
    part.estimate_distances = task->role == Role::kEstimates;
    part.__isset.queries = !task->queries.empty();
    for (const std::uint16_t query : task->queries) {
      const auto place =
          queries.empty() ? query : std::ranges::lower_bound(queries, query) - queries.begin();
      AppendBytes(part.queries, static_cast<std::uint16_t>(place));
    }
  }
  if (plan_.collection->replicas > 1) {
    call->began_at = rpc::Clock::now();
    tools_.chooser.Began(call->node_id, call->load);
    HedgeLater(call);
  }
  tools_.calls.Call<internal::SearchShardsReply>(
      call->node_id, "searchShards", ask, plan_.deadline, Patience::kUntilDeadline,
      [self = shared_from_this(), call](const Result<internal::SearchShardsReply>& reply) {
        self->Take(*call, reply);
      });
}

bool Scatter::HasUntried(const Task& task) const {
  return plan_.collection->shards[task.shard].InSync().size() > task.tried.size();
}

void Scatter::HedgeLater(const std::shared_ptr<NodeCall>& call) {
  const auto hedge = [weak = weak_from_this(), weak_call = std::weak_ptr(call)] {
    const std::shared_ptr<Scatter> self = weak.lock();
    const std::shared_ptr<NodeCall> slow = weak_call.lock();
    if (!self || !slow || slow->ended || self->answered_) return;
    std::vector<Task*> tasks = slow->tasks;
    std::erase_if(tasks, [&](const Task* task) { return task->ended || !self->HasUntried(*task); });
    if (tasks.empty()) return;
    if (!self->tools_.chooser.MayHedge(slow->node_id)) return self->HedgeLater(slow);
    self->Send(tasks);
  };
  tools_.loops.After(tools_.chooser.HedgeDelay(), hedge, loop_);
}

void Scatter::Take(NodeCall& call, const Result<internal::SearchShardsReply>& reply) {
  call.ended = true;
  if (plan_.collection->replicas > 1) {
    tools_.chooser.Ended(call.node_id, call.load,
                         reply.ok() ? rpc::Clock::now() - call.began_at : rpc::Clock::duration());
  }
  if (answered_) return;
  const Status outcome =
      reply.ok() ? gather_.AddHits(reply->results, call.queries) : reply.status();
  has_hits_ |= outcome.ok();
  std::vector<Task*> again;
  for (Task* task : call.tasks) {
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
    } else if (AnotherMayAnswer(error, plan_.deadline) && HasUntried(*task)) {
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

void Scatter::Fail(Task& task, std::int64_t node_id, const Status& cause) {
  const Catalog& catalog = tools_.calls.catalog();
  const Collection& collection = *plan_.collection;
  if (AnotherMayAnswer(cause, plan_.deadline) && HasMoved(catalog, collection)) {
    answered_ = true;
    const Result<CollectionPtr> now = catalog.Refresh(collection);
    if (!now.ok()) return done_(now.status());
    SearchPlan again = plan_;
    again.collection = *now;
    return Start(tools_, std::move(again), std::exchange(done_, nullptr));
  }
  const Status error = cause.In(fmt::format("shard {} of '{}', on {}", task.shard, collection.name,
                                            NodeName(node_id, catalog.AddressOf(node_id))));
  // Too large an answer is the request's fault, and a smaller batch gets all of it.
  answered_ = !plan_.allow_partial || error.code() == Code::kLimitExceeded;
  if (answered_) return done_(error);  // No need to wait for the other nodes.
  gather_.AddFailure(task.shard, task.queries, error);
  task.ended = true;
  --open_tasks_;
}

}  // namespace gorgeous::coordinator
