#include "coordinator/jobs/cluster_build.h"

#include <algorithm>
#include <cmath>

#include "coordinator/membership/node_messages.h"
#include "coordinator/placement/budgets.h"
#include "thrift/convert.h"
#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

constexpr auto kCancelCheckInterval = 50ms;
// Polls start fast and slow down, so that the wait adds little to a short build or a long one.
constexpr auto kFirstPollDelay = 5ms;
constexpr auto kLongestPollDelay = 100ms;

}  // namespace

template <typename Request>
ClusterBuild::Calls<NodeReply<Request>> ClusterBuild::Send(
    std::map<std::int64_t, Request>& requests, bool patient) {
  CallLimits limits = cluster_.nodes.UsualLimits();
  limits.patient = patient;
  Calls<NodeReply<Request>> calls;
  for (auto& [node_id, request] : requests) {
    request.generation = generation_;
    calls.emplace(node_id, cluster_.nodes.Start(node_id, request, limits));
  }
  return calls;
}

template <typename Reply>
Task<Result<std::map<std::int64_t, Reply>>> ClusterBuild::Await(Calls<Reply> calls) {
  std::map<std::int64_t, Reply> replies;
  for (auto& [node_id, call] : calls) {
    while (!call.ready()) {
      CO_RETURN_IF_ERROR(job_.CheckNotCancelled());
      co_await call.WaitFor(kCancelCheckInterval);
    }
    Result<Reply> reply = call.Take();
    if (!reply.ok()) {
      std::vector<std::uint32_t> shards;
      for (const auto& [shard, place] : places_) {
        if (place.node_id == node_id) shards.push_back(shard);
      }
      co_return cluster_.AttributeTo(node_id, shards, reply.status());
    }
    replies[node_id] = *std::move(reply);
  }
  co_return replies;
}

Task<Status> ClusterBuild::AwaitStaged() {
  Calls<internal::StageRowsReply> calls = std::exchange(staging_, {});
  const auto replies = co_await Await(std::move(calls));
  co_return replies.status();
}

Task<Result<ClusterBuild::Start>> ClusterBuild::Begin(const Collection& base, const Places& sources,
                                                      const Places& targets) {
  places_ = sources;
  std::map<std::int64_t, internal::BeginBuildRequest> requests;
  for (const auto& [shard, place] : targets) requests[place.node_id];
  for (const auto& [shard, place] : sources) {
    internal::BeginBuildRequest& request = requests[place.node_id];
    if (!base.shards[shard].never_written) request.sources.push_back(VersionOf(base, shard));
  }
  for (auto& [node_id, request] : requests) {
    nodes_.push_back(node_id);
    request.collection_id = base.id;
    request.config = ConfigOf(base);
  }
  // Writes wait for this, so it does not wait for a frozen node.
  CO_ASSIGN_OR_RETURN(const auto replies, co_await Await(Send(requests, /*patient=*/false)));
  Start start;
  for (const auto& [node_id, reply] : replies) {
    if (sample_queries_.empty()) sample_queries_ = UnpackFloats(reply.sample_queries);
    if (reply.__isset.highest_id) start.highest_id = std::max(start.highest_id, {reply.highest_id});
    for (const internal::PartitionSize& partition : reply.partitions)
      start.points[partition.partition] = partition.points;
  }
  co_return start;
}

Task<Status> ClusterBuild::Stage(const Places& places, std::vector<internal::Rows>& rows,
                                 bool replacing) {
  // A node must get its rows in order, since the last of an id wins.
  CO_RETURN_IF_ERROR(co_await AwaitStaged());
  places_ = places;
  std::map<std::int64_t, internal::StageRowsRequest> requests;
  std::vector<std::string> keys;
  for (const auto& [shard, place] : places) {
    if (rows[shard].keys.empty()) continue;
    if (replacing) keys.insert(keys.end(), rows[shard].keys.begin(), rows[shard].keys.end());
    internal::PartitionRows& part = requests[place.node_id].partitions.emplace_back();
    part.partition = place.partition;
    part.rows = std::move(rows[shard]);
  }
  if (replacing) {
    for (const std::int64_t node_id : nodes_) requests[node_id].replaced = keys;
  }
  staging_ = Send(requests);
  co_return Status();
}

Task<Result<ClusterBuild::Sizes>> ClusterBuild::Seal(const Places& places, Span span) {
  places_ = places;
  std::map<std::int64_t, internal::StartBuildRequest> requests;
  for (const auto& [shard, place] : places) {
    internal::PartitionOrder& order = requests[place.node_id].orders.emplace_back();
    order.partition = place.partition;
    order.appends = appends_;
  }
  co_return co_await Run(requests, span);
}

Task<Result<internal::Rows>> ClusterBuild::Take(std::uint32_t shard, const PartitionPlace& place,
                                                std::uint64_t first, std::uint64_t stride,
                                                bool sampling) {
  places_ = {{shard, place}};
  std::map<std::int64_t, internal::TakeRowsRequest> requests;
  internal::TakeRowsRequest& request = requests[place.node_id];
  request.partition = place.partition;
  request.first = static_cast<std::int64_t>(first);
  request.stride = static_cast<std::int64_t>(stride);
  request.sampling = sampling;
  CO_RETURN_IF_ERROR(job_.CheckNotCancelled());
  CO_ASSIGN_OR_RETURN(auto replies, co_await Await(Send(requests)));
  internal::Rows& rows = replies[place.node_id].rows;
  if (!rows.vectors.empty()) co_return std::move(rows);
  co_return cluster_.AttributeTo(place.node_id, shard,
                                 {Code::kUnavailable, "the node has lost its rows"});
}

Task<Result<ClusterBuild::Sizes>> ClusterBuild::Finish(const Collection& plan, const Places& places,
                                                       Span span) {
  places_ = places;
  std::map<std::int64_t, internal::StartBuildRequest> requests;
  for (const std::int64_t node_id : nodes_) requests[node_id].is_last = true;
  for (const auto& [shard, place] : places) {
    internal::PartitionOrder& order = requests[place.node_id].orders.emplace_back();
    order.partition = place.partition;
    order.appends = appends_;
    order.__set_shard(static_cast<std::int32_t>(shard));
    requests[place.node_id].sample_queries = PackFloats(sample_queries_);
    // A shard that is empty gets no part of a budget in bytes.
    const std::uint64_t bytes = plan.shards[shard].budget_bytes;
    order.memory =
        ToApi(bytes > 0 ? MemoryBudget{.bytes = bytes} : EvenPart(plan.budget, plan.shards.size()));
  }
  co_return co_await Run(requests, span);
}

Task<Result<ClusterBuild::Sizes>> ClusterBuild::Run(
    std::map<std::int64_t, internal::StartBuildRequest>& requests, Span span) {
  CO_RETURN_IF_ERROR(co_await AwaitStaged());
  CO_RETURN_IF_ERROR((co_await Await(Send(requests))).status());
  std::map<std::int64_t, internal::GetBuildRequest> polls;
  for (const auto& entry : requests) polls[entry.first];
  std::map<std::int32_t, std::uint64_t> by_partition;
  for (auto delay = kFirstPollDelay; !polls.empty();
       delay = std::min(delay + delay / 4, kLongestPollDelay)) {
    CO_RETURN_IF_ERROR(co_await job_.Sleep(delay));
    CO_ASSIGN_OR_RETURN(const auto builds, co_await Await(Send(polls)));
    const internal::GetBuildReply* slowest = nullptr;
    for (const auto& [node_id, build] : builds) {
      for (const internal::PartitionSize& partition : build.finished)
        by_partition[partition.partition] = partition.points;
      if (build.done) polls.erase(node_id);
      if (!build.done && (slowest == nullptr || build.progress < slowest->progress))
        slowest = &build;
    }
    if (slowest != nullptr)
      job_.SetProgress(slowest->step, std::lerp(span.from, span.to, slowest->progress));
  }
  Sizes sizes;
  for (const auto& [shard, place] : places_) sizes[shard] = by_partition[place.partition];
  co_return sizes;
}

}  // namespace gorgeous::coordinator
