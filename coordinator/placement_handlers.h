#pragma once

#include "common/rpc/service.h"
#include "coordinator/jobs/jobs.h"

namespace gorgeous::coordinator {

// The methods of thrift/gorgeous.thrift that change where points are. They run in the writer.
class PlacementHandlers {
 public:
  PlacementHandlers(Catalog& catalog, Nodes& nodes, Jobs& jobs)
      : catalog_(catalog), nodes_(nodes), jobs_(jobs) {}

  void AddTo(rpc::Service& service);

 private:
  Result<api::ReshardReply> Reshard(const api::ReshardRequest& request);
  Result<api::MoveReplicaReply> MoveReplica(const api::MoveReplicaRequest& request);
  Result<api::DrainNodeReply> DrainNode(const api::DrainNodeRequest& request);
  Result<api::UndrainNodeReply> UndrainNode(const api::UndrainNodeRequest& request);
  Result<api::RebalanceReply> Rebalance(const api::RebalanceRequest& request);

  template <typename Request, typename Reply>
  void Add(rpc::Service& service, const char* name,
           Result<Reply> (PlacementHandlers::*method)(const Request&));
  template <typename Reply>
  Result<Reply> Start(const Job& job, const Collection* collection);

  Catalog& catalog_;
  Nodes& nodes_;
  Jobs& jobs_;
};

}  // namespace gorgeous::coordinator
