#include "coordinator/service/service.h"

#include "coordinator/service/components.h"
#include "coordinator/service/handlers.h"
#include "coordinator/service/rights.h"

namespace gorgeous::coordinator {
namespace {

// Every call passes this before any work is done for it.
Status CheckCaller(const CallContext& context, Role needed) {
  RETURN_IF_ERROR(Authorize(context.principal.role, needed));
  return CheckDeadline(context.deadline);
}

template <typename Request, typename Reply>
Status Invoke(Components& parts, const CallContext& context, Request& request,
              const Callback<Reply>& done, AsyncHandler<Request, Reply>* handler) {
  return handler(parts, context, request, done);
}

template <typename Request, typename Reply>
Status Invoke(Components& parts, const CallContext& /*context*/, Request& request,
              const Callback<Reply>& done, Handler<Request, Reply>* handler) {
  done(handler(parts, request));
  return {};
}

// Runs a handler that never blocks, on the caller's thread.
template <typename Request, typename Reply, typename AnyHandler>
void Run(Components& parts, const CallContext& context, Request& request,
         const Callback<Reply>& done, AnyHandler* handler) {
  Status status = CheckCaller(context, kRoleNeeded<Request>);
  if (status.ok()) status = Invoke(parts, context, request, done, handler);
  if (!status.ok()) done(std::move(status));
}

// Runs a handler that writes to the catalog, in the catalog's queue.
template <typename Request, typename Reply, typename AnyHandler>
void Enqueue(Components& parts, const CallContext& context, Request& request,
             const Callback<Reply>& done, AnyHandler* handler) {
  if (Status refusal = CheckCaller(context, kRoleNeeded<Request>); !refusal.ok()) {
    return done(std::move(refusal));
  }
  parts.catalog_queue.Submit(
      [&parts, context, request = std::move(request), done, handler]() mutable {
        RETURN_IF_ERROR(CheckDeadline(context.deadline));
        return Invoke(parts, context, request, done, handler);
      },
      done);
}

}  // namespace

// NOLINTBEGIN(performance-unnecessary-value-param): all calls share the signature that Search
// needs.

void Service::Search(const CallContext& context, api::SearchRequest&& request,
                     Callback<api::SearchReply> done) {
  if (Status refusal = CheckCaller(context, kRoleNeeded<api::SearchRequest>); !refusal.ok()) {
    return done(std::move(refusal));
  }
  parts_.searcher.Search(std::move(request), {context.deadline, context.reply_bytes_per_hit},
                         std::move(done));
}

void Service::CreateCollection(const CallContext& context, api::CreateCollectionRequest&& request,
                               Callback<api::CreateCollectionReply> done) {
  Enqueue(parts_, context, request, done, HandleCreateCollection);
}

void Service::DescribeCollection(const CallContext& context,
                                 api::DescribeCollectionRequest&& request,
                                 Callback<api::DescribeCollectionReply> done) {
  Run(parts_, context, request, done, HandleDescribeCollection);
}

void Service::ListCollections(const CallContext& context, api::ListCollectionsRequest&& request,
                              Callback<api::ListCollectionsReply> done) {
  Run(parts_, context, request, done, HandleListCollections);
}

void Service::DropCollection(const CallContext& context, api::DropCollectionRequest&& request,
                             Callback<api::DropCollectionReply> done) {
  Enqueue(parts_, context, request, done, HandleDropCollection);
}

void Service::SetAlias(const CallContext& context, api::SetAliasRequest&& request,
                       Callback<api::SetAliasReply> done) {
  Enqueue(parts_, context, request, done, HandleSetAlias);
}

void Service::DropAlias(const CallContext& context, api::DropAliasRequest&& request,
                        Callback<api::DropAliasReply> done) {
  Enqueue(parts_, context, request, done, HandleDropAlias);
}

void Service::UpsertPoints(const CallContext& context, api::UpsertPointsRequest&& request,
                           Callback<api::UpsertPointsReply> done) {
  Run(parts_, context, request, done, HandleUpsertPoints);
}

void Service::SetPayloads(const CallContext& context, api::SetPayloadsRequest&& request,
                          Callback<api::SetPayloadsReply> done) {
  Run(parts_, context, request, done, HandleSetPayloads);
}

void Service::DeletePoints(const CallContext& context, api::DeletePointsRequest&& request,
                           Callback<api::DeletePointsReply> done) {
  Run(parts_, context, request, done, HandleDeletePoints);
}

void Service::GetPoints(const CallContext& context, api::GetPointsRequest&& request,
                        Callback<api::GetPointsReply> done) {
  Run(parts_, context, request, done, HandleGetPoints);
}

void Service::ScrollPoints(const CallContext& context, api::ScrollPointsRequest&& request,
                           Callback<api::ScrollPointsReply> done) {
  Run(parts_, context, request, done, HandleScrollPoints);
}

void Service::CountPoints(const CallContext& context, api::CountPointsRequest&& request,
                          Callback<api::CountPointsReply> done) {
  Run(parts_, context, request, done, HandleCountPoints);
}

void Service::BeginImport(const CallContext& context, api::BeginImportRequest&& request,
                          Callback<api::BeginImportReply> done) {
  Enqueue(parts_, context, request, done, HandleBeginImport);
}

void Service::ImportBatch(const CallContext& context, api::ImportBatchRequest&& request,
                          Callback<api::ImportBatchReply> done) {
  Run(parts_, context, request, done, HandleImportBatch);
}

void Service::FinishImport(const CallContext& context, api::FinishImportRequest&& request,
                           Callback<api::FinishImportReply> done) {
  Run(parts_, context, request, done, HandleFinishImport);
}

void Service::BeginBackup(const CallContext& context, api::BeginBackupRequest&& request,
                          Callback<api::BeginBackupReply> done) {
  Enqueue(parts_, context, request, done, HandleBeginBackup);
}

void Service::ReadBackup(const CallContext& context, api::ReadBackupRequest&& request,
                         Callback<api::ReadBackupReply> done) {
  Run(parts_, context, request, done, HandleReadBackup);
}

void Service::FinishBackup(const CallContext& context, api::FinishBackupRequest&& request,
                           Callback<api::FinishBackupReply> done) {
  Run(parts_, context, request, done, HandleFinishBackup);
}

void Service::Rebuild(const CallContext& context, api::RebuildRequest&& request,
                      Callback<api::RebuildReply> done) {
  Enqueue(parts_, context, request, done, HandleRebuild);
}

void Service::Reshard(const CallContext& context, api::ReshardRequest&& request,
                      Callback<api::ReshardReply> done) {
  Enqueue(parts_, context, request, done, HandleReshard);
}

void Service::GetJob(const CallContext& context, api::GetJobRequest&& request,
                     Callback<api::GetJobReply> done) {
  Run(parts_, context, request, done, HandleGetJob);
}

void Service::ListJobs(const CallContext& context, api::ListJobsRequest&& request,
                       Callback<api::ListJobsReply> done) {
  Run(parts_, context, request, done, HandleListJobs);
}

void Service::CancelJob(const CallContext& context, api::CancelJobRequest&& request,
                        Callback<api::CancelJobReply> done) {
  Enqueue(parts_, context, request, done, HandleCancelJob);
}

void Service::ClusterStatus(const CallContext& context, api::ClusterStatusRequest&& request,
                            Callback<api::ClusterStatusReply> done) {
  Run(parts_, context, request, done, HandleClusterStatus);
}

void Service::MoveReplica(const CallContext& context, api::MoveReplicaRequest&& request,
                          Callback<api::MoveReplicaReply> done) {
  Enqueue(parts_, context, request, done, HandleMoveReplica);
}

void Service::DrainNode(const CallContext& context, api::DrainNodeRequest&& request,
                        Callback<api::DrainNodeReply> done) {
  Enqueue(parts_, context, request, done, HandleDrainNode);
}

void Service::UndrainNode(const CallContext& context, api::UndrainNodeRequest&& request,
                          Callback<api::UndrainNodeReply> done) {
  Enqueue(parts_, context, request, done, HandleUndrainNode);
}

void Service::Rebalance(const CallContext& context, api::RebalanceRequest&& request,
                        Callback<api::RebalanceReply> done) {
  Enqueue(parts_, context, request, done, HandleRebalance);
}

void Service::CheckServer(const CallContext& context, api::CheckServerRequest&& request,
                          Callback<api::CheckServerReply> done) {
  Run(parts_, context, request, done, HandleCheckServer);
}

void Service::CheckShard(const CallContext& context, api::CheckShardRequest&& request,
                         Callback<api::CheckShardReply> done) {
  Run(parts_, context, request, done, HandleCheckShard);
}

void Service::PromoteReplica(const CallContext& context, api::PromoteReplicaRequest&& /*request*/,
                             Callback<api::PromoteReplicaReply> done) {
  const Status allowed = CheckCaller(context, kRoleNeeded<api::PromoteReplicaRequest>);
  done(allowed.ok() ? Status(Code::kInternal, "promoteReplica is not implemented") : allowed);
}

void Service::RecoverCatalog(const CallContext& context, api::RecoverCatalogRequest&& /*request*/,
                             Callback<api::RecoverCatalogReply> done) {
  const Status allowed = CheckCaller(context, kRoleNeeded<api::RecoverCatalogRequest>);
  done(allowed.ok() ? Status(Code::kInternal, "recoverCatalog is not implemented") : allowed);
}

// NOLINTEND(performance-unnecessary-value-param)

}  // namespace gorgeous::coordinator
