#include "coordinator/placement_handlers.h"

#include "coordinator/checks.h"
#include "coordinator/config.h"
#include "coordinator/describe.h"
#include "coordinator/jobs/move_jobs.h"
#include "coordinator/placement.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {

template <typename Request, typename Reply>
void PlacementHandlers::Add(rpc::Service& service, const char* name,
                            Result<Reply> (PlacementHandlers::*method)(const Request&)) {
  service.Add<Request>(name, Role::kAdmin,
                       [this, method](const Request& request, const rpc::Call& call) {
                         nodes_.AfterRollCall(call, [this, method, request, call] {
                           call.Finish((this->*method)(request));
                           return Status();
                         });
                       });
}

void PlacementHandlers::AddTo(rpc::Service& service) {
  Add(service, "reshard", &PlacementHandlers::Reshard);
  Add(service, "moveReplica", &PlacementHandlers::MoveReplica);
  Add(service, "drainNode", &PlacementHandlers::DrainNode);
  Add(service, "undrainNode", &PlacementHandlers::UndrainNode);
  Add(service, "rebalance", &PlacementHandlers::Rebalance);
}

template <typename Reply>
Result<Reply> PlacementHandlers::Start(const Job& job, const Collection* collection) {
  ASSIGN_OR_RETURN(const std::shared_ptr<RunningJob> running, jobs_.Start(job, collection));
  Reply reply;
  reply.job = Describe(running->Snapshot());
  return reply;
}

Result<api::ReshardReply> PlacementHandlers::Reshard(const api::ReshardRequest& request) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, catalog_.Resolve(request.collection));
  api::CollectionConfig asked;
  if (request.__isset.shards) asked.__set_shards(request.shards);
  if (request.__isset.replicas) asked.__set_replicas(request.replicas);
  asked.__isset.partitioning = request.__isset.partitioning;
  std::memcpy(&asked.partitioning, &request.partitioning,
              sizeof(asked.partitioning));  // As NumberOf.
  const NodeStates nodes = nodes_.States();
  Job job{.kind = JobKind::kReshard, .rows = ReportedPoints(*collection, nodes)};
  ASSIGN_OR_RETURN(job.goal,
                   LayoutOf(asked, {.shards = static_cast<std::uint32_t>(collection->shards.size()),
                                    .replicas = collection->replicas,
                                    .partitioning = collection->partitioning}));
  RETURN_IF_ERROR(PlaceShards(job.goal.shards, job.goal.replicas, OpenNodes(nodes), {}).status());
  return Start<api::ReshardReply>(job, collection.get());
}

Result<api::MoveReplicaReply> PlacementHandlers::MoveReplica(
    const api::MoveReplicaRequest& request) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, catalog_.Resolve(request.collection));
  RETURN_IF_ERROR(CheckHasShard(*collection, request.shard));
  const NodeStates nodes = nodes_.States();
  Job job{.kind = JobKind::kMove, .rows = ReportedPoints(*collection, request.shard, nodes)};
  job.goal.shard = request.shard;
  job.goal.from_node = collection->shards[request.shard].copies[0].node_id;
  if (request.__isset.from_node) {
    ASSIGN_OR_RETURN(job.goal.from_node, FindNode(nodes, request.from_node));
  } else if (collection->replicas > 1) {
    return Error(Code::kInvalidArgument, "shard {} has {} replicas: say which node's is to move",
                 request.shard, collection->replicas);
  }
  ASSIGN_OR_RETURN(job.goal.to_node, FindNode(nodes, request.to_node));
  RETURN_IF_ERROR(CheckMove(*collection, job.goal, nodes));
  return Start<api::MoveReplicaReply>(job, collection.get());
}

Result<api::DrainNodeReply> PlacementHandlers::DrainNode(const api::DrainNodeRequest& request) {
  const NodeStates nodes = nodes_.States();
  Job job{.kind = JobKind::kDrain};
  ASSIGN_OR_RETURN(job.goal.from_node, FindNode(nodes, request.node));
  RETURN_IF_ERROR(CheckDrain(catalog_, job.goal.from_node, nodes));
  if (const auto& report = nodes.at(job.goal.from_node).report) {
    for (const internal::ReplicaReport& replica : report->replicas) job.rows += replica.points;
  }
  return Start<api::DrainNodeReply>(job, nullptr);
}

Result<api::UndrainNodeReply> PlacementHandlers::UndrainNode(
    const api::UndrainNodeRequest& request) {
  ASSIGN_OR_RETURN(const std::int64_t node_id, FindNode(nodes_.States(), request.node));
  for (const Job& job : catalog_.Jobs()) {
    if (job.state == JobState::kRunning && job.kind == JobKind::kDrain &&
        job.goal.from_node == node_id) {
      return Error(Code::kFailedPrecondition, "job {} is draining the node: cancel that", job.id);
    }
  }
  RETURN_IF_ERROR(catalog_.SetDrained(node_id, false));
  return api::UndrainNodeReply();
}

Result<api::RebalanceReply> PlacementHandlers::Rebalance(const api::RebalanceRequest& /*request*/) {
  return Start<api::RebalanceReply>({.kind = JobKind::kRebalance}, nullptr);
}

}  // namespace gorgeous::coordinator
