#include "coordinator/cluster_build.h"

#include <algorithm>

#include "coordinator/config.h"
#include "coordinator/node_calls.h"
#include "coordinator/partition.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

constexpr auto kCallTimeout = 30s;
constexpr auto kCancelCheckInterval = 50ms;
// Polls start fast and slow down, so that the wait adds little to a short build or a long one.
constexpr auto kFirstPollDelay = 5ms;
constexpr auto kLongestPollDelay = 100ms;

}  // namespace

ClusterBuild::ClusterBuild(const Catalog& catalog, rpc::Caller& caller, RunningJob& job,
                           Collection base)
    : catalog_(catalog),
      caller_(caller),
      job_(job),
      job_id_(job.Snapshot().id),
      base_(std::move(base)) {}

template <typename Reply, typename Request>
ClusterBuild::Calls<Reply> ClusterBuild::Send(const char* method,
                                              std::map<std::int64_t, Request>& requests) {
  Calls<Reply> calls;
  for (auto& [node_id, request] : requests) {
    request.node_id = node_id;
    request.job_id = job_id_;
    calls[node_id] =
        caller_.Start<Reply>(catalog_.AddressOf(node_id), method, request, kCallTimeout);
  }
  return calls;
}

template <typename Reply>
Result<std::vector<Reply>> ClusterBuild::Await(Calls<Reply> calls) {
  std::vector<Reply> replies;
  for (auto& [node_id, call] : calls) {
    while (call.wait_for(kCancelCheckInterval) != std::future_status::ready) {
      RETURN_IF_ERROR(job_.CheckNotCancelled());
    }
    Result<Reply> reply = call.get();
    if (!reply.ok()) return BlameNode(node_id, reply.status());
    replies.push_back(*std::move(reply));
  }
  return replies;
}

Status ClusterBuild::BlameNode(std::int64_t node_id, const Status& error) const {
  std::vector<std::uint32_t> held = shards_;
  std::erase_if(held, [&](std::uint32_t shard) { return base_.shards[shard].node_id != node_id; });
  return Blame(catalog_, node_id, held, error);
}

Result<std::optional<std::int64_t>> ClusterBuild::Begin(const std::vector<std::uint32_t>& shards) {
  shards_ = shards;
  std::map<std::int64_t, internal::BeginBuildRequest> requests;
  for (const std::uint32_t shard : shards) {
    internal::BeginBuildRequest& request = requests[base_.shards[shard].node_id];
    request.collection_id = base_.id;
    request.config = ConfigOf(base_);
    request.shards.push_back(VersionOf(base_, shard));
  }
  ASSIGN_OR_RETURN(const auto replies,
                   Await(Send<internal::BeginBuildReply>("beginBuild", requests)));
  std::optional<std::int64_t> highest_id;
  for (const internal::BeginBuildReply& reply : replies) {
    if (reply.__isset.highest_id) highest_id = std::max(highest_id, {reply.highest_id});
    for (const internal::ShardPoints& held : reply.shards) {
      base_.shards.at(held.shard).points = held.points;
    }
  }
  return highest_id;
}

Status ClusterBuild::Stage(std::vector<internal::ShardRows> rows) {
  // A node must get its rows in order, since the last of an id wins.
  RETURN_IF_ERROR(Await(std::exchange(staging_, {})).status());
  std::map<std::int64_t, internal::StageRowsRequest> requests;
  for (std::size_t shard = 0; shard < rows.size(); ++shard) {
    if (rows[shard].vectors.empty()) continue;
    rows[shard].shard = static_cast<std::int32_t>(shard);
    requests[base_.shards[shard].node_id].rows.push_back(std::move(rows[shard]));
  }
  staging_ = Send<internal::StageRowsReply>("stageRows", requests);
  return {};
}

Result<Collection> ClusterBuild::Prepare(Collection plan,
                                         const std::vector<std::uint32_t>& shards) {
  RETURN_IF_ERROR(Await(std::exchange(staging_, {})).status());
  shards_ = shards;
  std::map<std::int64_t, internal::StartBuildRequest> requests;
  std::map<std::int64_t, internal::GetBuildRequest> polls;
  for (const std::uint32_t shard : shards) {
    const Shard& record = plan.shards[shard];
    internal::ShardBudget& budget = requests[record.node_id].shards.emplace_back();
    budget.shard = static_cast<std::int32_t>(shard);
    // A shard that was empty got no part of a budget in bytes, but may have been written since.
    budget.memory = ToApi(record.budget_bytes > 0 ? MemoryBudget{.bytes = record.budget_bytes}
                                                  : EvenPart(plan.budget, plan.shards.size()));
    polls.try_emplace(record.node_id);
  }
  RETURN_IF_ERROR(Await(Send<internal::StartBuildReply>("startBuild", requests)).status());
  ASSIGN_OR_RETURN(const auto builds, AwaitBuilds(std::move(polls), shards.size()));
  for (const internal::GetBuildReply& build : builds) {
    for (const internal::ShardPoints& prepared : build.prepared) {
      Shard& record = plan.shards.at(prepared.shard);
      record.generation = job_id_;
      record.points = prepared.points;
    }
  }
  return plan;
}

Result<std::vector<internal::GetBuildReply>> ClusterBuild::AwaitBuilds(
    std::map<std::int64_t, internal::GetBuildRequest> polls, std::size_t shards) {
  for (auto delay = kFirstPollDelay;; delay = std::min(delay + delay / 4, kLongestPollDelay)) {
    ASSIGN_OR_RETURN(auto builds, Await(Send<internal::GetBuildReply>("getBuild", polls)));
    std::size_t prepared = 0;
    for (const internal::GetBuildReply& build : builds) prepared += build.prepared.size();
    if (prepared == shards) return builds;
    const auto slowest = std::ranges::min_element(builds, {}, &internal::GetBuildReply::progress);
    job_.SetProgress(slowest->step, slowest->progress);
    RETURN_IF_ERROR(job_.Sleep(delay));
  }
}

}  // namespace gorgeous::coordinator
