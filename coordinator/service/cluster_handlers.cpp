// The service's calls on the cluster and its servers: status, checks, and moving replicas about.

#include "coordinator/catalog/node_edits.h"
#include "coordinator/jobs/move_jobs.h"
#include "coordinator/service/components.h"
#include "coordinator/service/describe.h"
#include "coordinator/service/handlers.h"

namespace gorgeous::coordinator {
namespace {

template <typename Reply>
Result<Reply> StartMoves(Components& parts, const Job& job, const Collection* collection) {
  ASSIGN_OR_RETURN(const std::shared_ptr<RunningJob> running, parts.jobs.Start(job, collection));
  return ReplyWithJob<Reply>(running->Snapshot());
}

api::CheckServerReply CheckCatalog(Catalog& catalog) {
  CatalogStore::Findings findings = catalog.Check();
  api::CheckServerReply reply;
  reply.problems = std::move(findings.problems);
  reply.verified_bytes = static_cast<std::int64_t>(findings.verified_bytes);
  reply.repairs = std::move(findings.repairs);
  return reply;
}

}  // namespace

Result<api::ClusterStatusReply> HandleClusterStatus(Components& parts,
                                                    const api::ClusterStatusRequest& /*request*/) {
  return DescribeCluster(parts, parts.membership.States());
}

Result<api::MoveReplicaReply> HandleMoveReplica(Components& parts,
                                                const api::MoveReplicaRequest& request) {
  ASSIGN_OR_RETURN(const CollectionPtr collection,
                   parts.catalog->view()->Resolve(request.collection));
  RETURN_IF_ERROR(CheckHasShard(*collection, request.shard));
  const NodeStates nodes = parts.membership.States();
  Job job{.kind = JobKind::kMove, .rows = ReportedPoints(*collection, request.shard, nodes)};
  job.goal.shard = request.shard;
  job.goal.from_node = collection->shards[request.shard].replicas[0].node_id;
  if (request.__isset.from_node) {
    ASSIGN_OR_RETURN(job.goal.from_node, FindNode(nodes, request.from_node));
  } else if (collection->replicas > 1) {
    return Error(Code::kInvalidArgument, "shard {} has {} replicas: say which node's is to move",
                 request.shard, collection->replicas);
  }
  ASSIGN_OR_RETURN(job.goal.to_node, FindNode(nodes, request.to_node));
  RETURN_IF_ERROR(CheckMove(*collection, job.goal, nodes));
  return StartMoves<api::MoveReplicaReply>(parts, job, collection.get());
}

Result<api::DrainNodeReply> HandleDrainNode(Components& parts,
                                            const api::DrainNodeRequest& request) {
  const NodeStates nodes = parts.membership.States();
  Job job{.kind = JobKind::kDrain};
  ASSIGN_OR_RETURN(job.goal.from_node, FindNode(nodes, request.node));
  RETURN_IF_ERROR(CheckDrain(*parts.catalog->view(), job.goal.from_node, nodes));
  if (const auto& report = nodes.at(job.goal.from_node).report) {
    for (const internal::ReplicaReport& replica : report->replicas) job.rows += replica.points;
  }
  return StartMoves<api::DrainNodeReply>(parts, job, nullptr);
}

Result<api::UndrainNodeReply> HandleUndrainNode(Components& parts,
                                                const api::UndrainNodeRequest& request) {
  ASSIGN_OR_RETURN(const std::int64_t node_id, FindNode(parts.membership.States(), request.node));
  const ClusterViewPtr view = parts.catalog->view();
  for (const auto& [id, job] : view->jobs()) {
    if (job.running() && job.kind == JobKind::kDrain && job.goal.from_node == node_id) {
      return Error(Code::kFailedPrecondition, "job {} is draining the node: cancel that", id);
    }
  }
  RETURN_IF_ERROR(SetDrained(*parts.catalog, node_id, false));
  return api::UndrainNodeReply();
}

Result<api::RebalanceReply> HandleRebalance(Components& parts,
                                            const api::RebalanceRequest& /*request*/) {
  return StartMoves<api::RebalanceReply>(parts, {.kind = JobKind::kRebalance}, nullptr);
}

Status HandleCheckServer(Components& parts, const CallContext& context,
                         api::CheckServerRequest& request,
                         const Callback<api::CheckServerReply>& done) {
  if (!request.__isset.node) {
    return parts.runtime.Submit(Pool::kCatalog, 0,
                                [&parts, done] { done(CheckCatalog(*parts.catalog)); });
  }
  ASSIGN_OR_RETURN(
      const Clock::time_point deadline,
      DeadlineOf(parts.runtime, context, request, kDefaultCheckTimeoutMs, kMaxCheckTimeoutMs));
  ASSIGN_OR_RETURN(const std::int64_t node_id, FindNode(parts.membership.States(), request.node));
  internal::CheckNodeRequest check;
  parts.nodes.Call(node_id, check, {deadline, context.cancellation}, done);
  return {};
}

}  // namespace gorgeous::coordinator
