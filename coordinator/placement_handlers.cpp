#include "coordinator/placement_handlers.h"

#include "coordinator/checks.h"
#include "coordinator/config.h"
#include "coordinator/describe.h"
#include "coordinator/jobs/move_jobs.h"
#include "coordinator/placement.h"
#include "coordinator/writer_method.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {

void PlacementHandlers::AddTo(rpc::Service& service) {
  AddWriterMethod(service, nodes_, "reshard", this, &PlacementHandlers::Reshard);
  AddWriterMethod(service, nodes_, "moveReplica", this, &PlacementHandlers::MoveReplica);
  AddWriterMethod(service, nodes_, "drainNode", this, &PlacementHandlers::DrainNode);
  AddWriterMethod(service, nodes_, "undrainNode", this, &PlacementHandlers::UndrainNode);
  AddWriterMethod(service, nodes_, "rebalance", this, &PlacementHandlers::Rebalance);
}

template <typename Reply>
Status PlacementHandlers::Start(const rpc::Call& call, const Job& job,
                                const Collection* collection) {
  ASSIGN_OR_RETURN(const std::shared_ptr<RunningJob> running, jobs_.Start(job, collection));
  ReplyWithJob<Reply>(call, running->Snapshot());
  return {};
}

Status PlacementHandlers::Reshard(const api::ReshardRequest& request, const rpc::Call& call) {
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
  return Start<api::ReshardReply>(call, job, collection.get());
}

Status PlacementHandlers::MoveReplica(const api::MoveReplicaRequest& request,
                                      const rpc::Call& call) {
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
  return Start<api::MoveReplicaReply>(call, job, collection.get());
}

Status PlacementHandlers::DrainNode(const api::DrainNodeRequest& request, const rpc::Call& call) {
  const NodeStates nodes = nodes_.States();
  Job job{.kind = JobKind::kDrain};
  ASSIGN_OR_RETURN(job.goal.from_node, FindNode(nodes, request.node));
  RETURN_IF_ERROR(CheckDrain(catalog_, job.goal.from_node, nodes));
  if (const auto& report = nodes.at(job.goal.from_node).report) {
    for (const internal::ReplicaReport& replica : report->replicas) job.rows += replica.points;
  }
  return Start<api::DrainNodeReply>(call, job, nullptr);
}

Status PlacementHandlers::UndrainNode(const api::UndrainNodeRequest& request,
                                      const rpc::Call& call) {
  ASSIGN_OR_RETURN(const std::int64_t node_id, FindNode(nodes_.States(), request.node));
  for (const Job& job : catalog_.Jobs()) {
    if (job.state == JobState::kRunning && job.kind == JobKind::kDrain &&
        job.goal.from_node == node_id) {
      return Error(Code::kFailedPrecondition, "job {} is draining the node: cancel that", job.id);
    }
  }
  RETURN_IF_ERROR(catalog_.SetDrained(node_id, false));
  call.Reply(api::UndrainNodeReply());
  return {};
}

Status PlacementHandlers::Rebalance(const api::RebalanceRequest& /*request*/,
                                    const rpc::Call& call) {
  return Start<api::RebalanceReply>(call, {.kind = JobKind::kRebalance}, nullptr);
}

}  // namespace gorgeous::coordinator
