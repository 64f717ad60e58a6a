#pragma once

#include "common/process/worker_pool.h"
#include "common/rpc/service.h"
#include "coordinator/jobs/jobs.h"
#include "coordinator/search.h"

namespace gorgeous::coordinator {

// The methods of thrift/gorgeous.thrift, but for PointHandlers' and PlacementHandlers'. Those that
// write to the catalog run in the writer, which has one thread and so keeps them in order; none
// holds that thread while it waits for a node or a job.
class ApiHandlers {
 public:
  ApiHandlers(rpc::EventLoops& loops, const JobTools& tools, Searcher& searcher,
              WorkerPool& checker, Nodes& nodes, Jobs& jobs)
      : loops_(loops),
        tools_(tools),
        searcher_(searcher),
        checker_(checker),
        catalog_(tools.catalog),
        nodes_(nodes),
        jobs_(jobs) {}

  void AddTo(rpc::Service& service);

 private:
  // Each either returns an error or sees to it that `call` is answered.
  Status CreateCollection(const api::CreateCollectionRequest& request, const rpc::Call& call);
  Status DescribeCollection(const api::DescribeCollectionRequest& request, const rpc::Call& call);
  Status ListCollections(const api::ListCollectionsRequest& request, const rpc::Call& call);
  Status DropCollection(const api::DropCollectionRequest& request, const rpc::Call& call);
  Status SetAlias(const api::SetAliasRequest& request, const rpc::Call& call);
  Status DropAlias(const api::DropAliasRequest& request, const rpc::Call& call);
  Status CheckShard(const api::CheckShardRequest& request, const rpc::Call& call);
  Status BeginImport(const api::BeginImportRequest& request, const rpc::Call& call);
  Status FinishImport(const api::FinishImportRequest& request, const rpc::Call& call);
  Status BeginBackup(const api::BeginBackupRequest& request, const rpc::Call& call);
  Status ReadBackup(const api::ReadBackupRequest& request, const rpc::Call& call);
  Status FinishBackup(const api::FinishBackupRequest& request, const rpc::Call& call);
  Status Rebuild(const api::RebuildRequest& request, const rpc::Call& call);
  Status GetJob(const api::GetJobRequest& request, const rpc::Call& call);
  Status ListJobs(const api::ListJobsRequest& request, const rpc::Call& call);
  Status CancelJob(const api::CancelJobRequest& request, const rpc::Call& call);
  Status ClusterStatus(const api::ClusterStatusRequest& request, const rpc::Call& call);

  template <typename Request>
  using Method = Status (ApiHandlers::*)(const Request&, const rpc::Call&);
  template <typename Request>
  void AddOnLoop(rpc::Service& service, const char* name, Role needed, Method<Request> method);

  Result<Collection> PlanCollection(const std::string& name, const api::CollectionConfig& config);
  Status Drop(const CollectionPtr& collection, const rpc::Call& call);
  void Deliver(std::int64_t job_id, JobCall call);

  rpc::EventLoops& loops_;
  const JobTools tools_;
  Searcher& searcher_;
  WorkerPool& checker_;
  Catalog& catalog_;
  Nodes& nodes_;
  Jobs& jobs_;
};

}  // namespace gorgeous::coordinator
