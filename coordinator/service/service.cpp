#include "coordinator/service/service.h"

#include "coordinator/service/components.h"
#include "coordinator/service/handlers.h"
#include "coordinator/service/rights.h"

namespace gorgeous::coordinator {
namespace {

// These are how an operator learns that the catalog cannot be served from, and mends that.
template <typename Request>
constexpr bool kNeedsNoCatalog =
    kIsOneOf<Request, api::ClusterStatusRequest, api::RecoverCatalogRequest>;

// Every call passes this before any work is done for it. It then runs proceed(context, request,
// done).
template <typename Request, typename Reply, typename Proceed>
void Admit(Components& parts, const CallContext& context, Request& request, Callback<Reply>& done,
           Proceed proceed) {
  Status status = Authorize(context.principal.role, kRoleNeeded<Request>);
  if (status.ok()) status = CheckDeadline(parts.runtime, context.deadline);
  if (status.ok() && !kNeedsNoCatalog<Request>) status = parts.CheckCatalogServes();
  if (!status.ok()) return done(std::move(status));
  if (kNeedsNoCatalog<Request> || parts.membership.JoinWindowIsOver())
    return proceed(context, request, done);
  // A copy of the catalog may wait for its nodes for ever, so it holds calls only as long as they
  // usually take.
  if (parts.membership.StartupGraceIsOver()) {
    status = parts.membership.CheckCatalogIsConfirmed(*parts.catalog->view());
    if (!status.ok()) return done(std::move(status));
  }
  const auto held = std::make_shared<Request>(std::move(request));
  parts.runtime.After(Membership::kStartupPollInterval, parts.runtime.CurrentLoop(),
                      [&parts, context, held, done, proceed]() mutable {
                        Admit(parts, context, *held, done, proceed);
                      });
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
void Run(Components& parts, const CallContext& context, Request& request, Callback<Reply>& done,
         AnyHandler* handler) {
  Admit(
      parts, context, request, done,
      [&parts, handler](const CallContext& caller, Request& asked, const Callback<Reply>& answer) {
        if (Status status = Invoke(parts, caller, asked, answer, handler); !status.ok())
          answer(std::move(status));
      });
}

// Holds a successful answer back until a node has the catalog as it then is, so that the change
// cannot be undone unnoticed by putting back an old catalog.
template <typename Reply>
Callback<Reply> OnceCopied(CatalogCopier& copier, const Callback<Reply>& done) {
  return [&copier, done](const Result<Reply>& reply) {
    if (!reply.ok()) return done(reply);
    copier.Spread([done, reply] { done(reply); });
  };
}

// Runs a handler that writes to the catalog, in the catalog's queue.
template <typename Request, typename Reply, typename AnyHandler>
void Enqueue(Components& parts, const CallContext& context, Request& request, Callback<Reply>& done,
             AnyHandler* handler) {
  Admit(
      parts, context, request, done,
      [&parts, handler](const CallContext& caller, Request& asked, const Callback<Reply>& answer) {
        parts.catalog_queue.Submit(
            [&parts, caller, asked = std::move(asked), answer, handler]() mutable {
              RETURN_IF_ERROR(CheckDeadline(parts.runtime, caller.deadline));
              return Invoke(parts, caller, asked, OnceCopied(parts.copier, answer), handler);
            },
            answer);
      });
}

}  // namespace

// NOLINTBEGIN(performance-unnecessary-value-param): all calls share the signature that Search
// needs.

void Service::Search(const CallContext& context, api::SearchRequest&& request,
                     Callback<api::SearchReply> done) {
  Admit(parts_, context, request, done,
        [this](const CallContext& caller, api::SearchRequest& asked,
               Callback<api::SearchReply>& answer) {
          parts_.searcher.Search(std::move(asked),
                                 {caller.deadline, caller.cancellation, caller.reply_bytes_per_hit},
                                 std::move(answer));
        });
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

void Service::PromoteReplica(const CallContext& context, api::PromoteReplicaRequest&& request,
                             Callback<api::PromoteReplicaReply> done) {
  Enqueue(parts_, context, request, done, HandlePromoteReplica);
}

void Service::RecoverCatalog(const CallContext& context, api::RecoverCatalogRequest&& request,
                             Callback<api::RecoverCatalogReply> done) {
  Run(parts_, context, request, done, HandleRecoverCatalog);
}

// NOLINTEND(performance-unnecessary-value-param)

}  // namespace gorgeous::coordinator
