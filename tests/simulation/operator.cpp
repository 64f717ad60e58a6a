#include "tests/simulation/operator.h"

#include "common/process/random_id.h"
#include "coordinator/service/describe.h"

namespace gorgeous::simulation {
namespace {

using coordinator::Service;

// Far above the longest backoff and the longest timeout together.
constexpr auto kLongestMending = 150s;
constexpr auto kLookInterval = 300ms;

}  // namespace

bool Operator::IsDecisionNeeded() {
  const coordinator::Components& parts = *world_.coordinator().parts();
  for (const coordinator::CollectionPtr& collection : world_.view()->Collections()) {
    if (!parts.cluster.CheckNoneStopped(*collection, collection->AllShards()).ok()) return true;
  }
  return !parts.CheckCatalogServes().ok();
}

std::string Operator::Examine(bool until_jobs_end) {
  const coordinator::Components& parts = *world_.coordinator().parts();
  const coordinator::NodeStates nodes = parts.membership.States();
  const api::ClusterStatusReply status = DescribeCluster(parts, nodes);
  if (status.catalog_outdated) return status.warnings.back();
  for (std::size_t i = 0; i < world_.size(); ++i) {
    const Machine& machine = world_.machine(i);
    const auto node = nodes.find(machine.folder.node_id);
    // A node that has only just been restarted may still count as live.
    if (node == nodes.end() || !node->second.live || machine.node == nullptr ||
        node->second.report->run_id != machine.node->MakeHeartbeat(false).run_id) {
      return machine.address + " is not live";
    }
  }
  if (status.unavailable_shards + status.degraded_shards > 0) {
    return status.warnings.empty() ? "some replicas do not serve" : status.warnings.back();
  }
  for (const auto& [node_id, node] : nodes) {
    if (!node.has_been_ready) return node.address + " has not been verified";
  }
  if (!until_jobs_end) return "";
  if (status.running_jobs > 0) return "a job is running";
  return world_.view()->deletions().empty() ? "" : "some deletions are pending";
}

Task<> Operator::AwaitHealth(Remedies remedies, bool until_jobs_end) {
  Scheduler& scheduler = world_.scheduler();
  const Clock::time_point deadline = scheduler.now() + kLongestMending;
  // One look could catch a moment between two changes.
  for (int good_looks = 0; good_looks < 2 && scheduler.failure().empty();) {
    co_await world_.Sleep(kLookInterval);
    const std::string trouble = Examine(until_jobs_end);
    good_looks = trouble.empty() ? good_looks + 1 : 0;
    if (!trouble.empty() && scheduler.now() > deadline)
      scheduler.Fail("the cluster does not mend: " + trouble);
    if (until_jobs_end && !trouble.empty() && scheduler.now() > deadline - kLongestMending / 2)
      co_await UndrainAll();
    if (!world_.coordinator().parts()->CheckCatalogServes().ok()) {
      if (!remedies.catalog_recovery)
        scheduler.Fail("the catalog is refused for no reason: " + trouble);
      co_await RecoverCatalog(remedies.recover_from);
    } else if (remedies.promotion && !trouble.ends_with("is not live")) {
      co_await PromoteStoppedShards();
    }
  }
}

Task<> Operator::RecoverCatalog(std::int64_t from_node) {
  api::RecoverCatalogRequest request;
  auto reply = co_await world_.Call(&Service::RecoverCatalog, request);
  if (from_node != 0 && reply.status().message().find("--from") != std::string::npos) {
    request.__set_from_node(FormatId(from_node));
    reply = co_await world_.Call(&Service::RecoverCatalog, request);
  }
  world_.scheduler().Trace("recover-catalog: {}", reply.status().message());
  if (reply.ok()) ++tally_["catalogs recovered"];
  if (reply.ok() && !reply->set_aside_node_ids.empty())
    ++tally_["catalogs recovered from one of two branches"];
}

Task<> Operator::CancelJobsOn(const std::string& collection) {
  const coordinator::ClusterViewPtr view = world_.view();
  for (const auto& [id, job] : view->jobs()) {
    if (!job.running() || job.collection != collection) continue;
    api::CancelJobRequest request;
    request.job_id = id;
    static_cast<void>(co_await world_.Call(&Service::CancelJob, request));
  }
}

// A drain can take away a node that a reshard needs, which then waits for a quarter of an hour.
Task<> Operator::UndrainAll() {
  const std::string of_whole_cluster;
  co_await CancelJobsOn(of_whole_cluster);
  for (std::size_t i = 0; i < world_.size(); ++i) {
    api::UndrainNodeRequest request;
    request.node = FormatId(world_.machine(i).folder.node_id);
    static_cast<void>(co_await world_.Call(&Service::UndrainNode, request));
  }
}

Task<> Operator::Promote(const coordinator::Collection& collection, std::uint32_t shard) {
  co_await CancelJobsOn(collection.name);
  api::PromoteReplicaRequest request;
  request.collection = collection.name;
  request.shard = static_cast<std::int32_t>(shard);
  // Not always the best one, so that others have writes to set aside. It may have no replica at
  // all.
  Scheduler& scheduler = world_.scheduler();
  request.node =
      FormatId(scheduler.OneIn(3) ? world_.machine(scheduler.Below(world_.size())).folder.node_id
                                  : scheduler.Pick(collection.shards[shard].replicas).node_id);
  request.__set_allow_empty(true);
  workload_.BeginToGiveUpWrites(collection.name);
  const auto reply = co_await world_.Call(world_.coordinator(), &Service::PromoteReplica, request,
                                          kLongestMending);
  workload_.EndGivingUpWrites(collection.name);
  scheduler.Trace("{}: promote shard {} on {}: {}", collection.name, shard, request.node,
                  reply.status().message());
  if (reply.ok()) ++tally_["replicas promoted"];
}

Task<> Operator::PromoteStoppedShards() {
  const std::vector<coordinator::CollectionPtr> collections = world_.view()->Collections();
  for (const coordinator::CollectionPtr& collection : collections) {
    for (std::uint32_t shard = 0; shard < collection->shards.size(); ++shard) {
      if (!world_.coordinator().parts()->stopped.Why(*collection, shard).empty())
        co_await Promote(*collection, shard);
    }
  }
}

Task<> Operator::PromoteShardsOn(std::int64_t lost_node) {
  const std::vector<coordinator::CollectionPtr> collections = world_.view()->Collections();
  for (const coordinator::CollectionPtr& collection : collections) {
    for (std::uint32_t shard = 0; shard < collection->shards.size(); ++shard) {
      const coordinator::Shard& record = collection->shards[shard];
      if (record.replicas.size() == 1 || record.InSync() != std::vector(1, lost_node)) continue;
      co_await Promote(*collection, shard);
    }
  }
}

}  // namespace gorgeous::simulation
