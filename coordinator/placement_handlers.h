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
  Status Reshard(const api::ReshardRequest& request, const rpc::Call& call);
  Status MoveReplica(const api::MoveReplicaRequest& request, const rpc::Call& call);
  Status DrainNode(const api::DrainNodeRequest& request, const rpc::Call& call);
  Status UndrainNode(const api::UndrainNodeRequest& request, const rpc::Call& call);
  Status Rebalance(const api::RebalanceRequest& request, const rpc::Call& call);

  template <typename Reply>
  Status Start(const rpc::Call& call, const Job& job, const Collection* collection);

  Catalog& catalog_;
  Nodes& nodes_;
  Jobs& jobs_;
};

}  // namespace gorgeous::coordinator
