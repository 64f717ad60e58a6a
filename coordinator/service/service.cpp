#include "coordinator/service/service.h"

#include "coordinator/service/dispatch.h"
#include "coordinator/service/shared_queries.h"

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
void RunHandler(Components& parts, const CallContext& context, Request& request,
                Callback<Reply>& done, AnyHandler* handler) {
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
void EnqueueHandler(Components& parts, const CallContext& context, Request& request,
                    Callback<Reply>& done, AnyHandler* handler) {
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

template <typename Request, typename Reply>
auto ReadWith(ReadHandler<Request, Reply>* handler) {
  return [handler](Searcher& /*searcher*/, const PointTools& tools, const CallContext& context,
                   Request& request, const Callback<Reply>& done) {
    if (Status status = handler(tools, context, request, done); !status.ok())
      done(std::move(status));
  };
}

Status HandleFollow(Components& parts, const CallContext& /*context*/,
                    internal::FollowRequest& request, const Callback<internal::FollowReply>& done) {
  parts.standbys.Follow(request, done);
  return {};
}

Status HandleShareQueries(Components& parts, const CallContext& /*context*/,
                          internal::ShareQueriesRequest& request,
                          const Callback<internal::ShareQueriesReply>& done) {
  if (!parts.options.measures_recall) request.queries.clear();
  return parts.runtime.Submit(Pool::kTasks, 0, [&parts, shared = std::move(request), done] {
    const Status offered = OfferSharedQueries(shared, *parts.catalog->view(), parts.activities);
    done(offered.ok() ? Result<internal::ShareQueriesReply>(internal::ShareQueriesReply())
                      : offered);
  });
}

}  // namespace

// The active coordinator takes a standby for an admin, so the standby checks the caller's rights.
template <typename Request, typename Reply, typename Serve>
void Service::Dispatch(const CallContext& context, Request& request, Callback<Reply>& done,
                       const Serve& serve) {
  if (alone_ != nullptr) return serve(*alone_, context, request, done);
  if (Status allowed = Authorize(context.principal.role, kRoleNeeded<Request>); !allowed.ok())
    return done(std::move(allowed));
  AskActive(*roles_, context, request, std::move(done), serve);
}

template <typename Request, typename Reply, typename AnyHandler>
void Service::Run(const CallContext& context, Request& request, Callback<Reply>& done,
                  AnyHandler* handler) {
  Dispatch(context, request, done, [handler](auto&... call) { RunHandler(call..., handler); });
}

template <typename Request, typename Reply, typename AnyHandler>
void Service::Enqueue(const CallContext& context, Request& request, Callback<Reply>& done,
                      AnyHandler* handler) {
  Dispatch(context, request, done, [handler](auto&... call) { EnqueueHandler(call..., handler); });
}

template <typename Request, typename Reply, typename Read>
void Service::ReadInEitherRole(const CallContext& context, Request& request, Callback<Reply>& done,
                               const Read& read) {
  const auto serve = [read](Components& parts, const CallContext& caller, Request& asked,
                            Callback<Reply>& answer) {
    Admit(parts, caller, asked, answer,
          [&parts, read](auto&... call) { read(parts.searcher, parts.reading, call...); });
  };
  if (alone_ != nullptr || context.forwarded ||
      !Authorize(context.principal.role, kRoleNeeded<Request>).ok() || !roles_->ReadsAsStandby()) {
    return Dispatch(context, request, done, serve);
  }
  const auto read_here = [&](const CallContext& caller, Request& asked, Callback<Reply> answer) {
    read(roles_->standby().searcher(), roles_->standby().reading(), caller, asked, answer);
  };
  ReadAsStandby(*roles_, context, request, std::move(done), read_here, serve);
}

// NOLINTBEGIN(performance-unnecessary-value-param): all calls share the signature that Search
// needs.
void Service::Search(const CallContext& context, api::SearchRequest&& request,
                     Callback<api::SearchReply> done) {
  ReadInEitherRole(context, request, done,
                   [](Searcher& searcher, const PointTools& /*tools*/, const CallContext& caller,
                      api::SearchRequest& asked, Callback<api::SearchReply>& answer) {
                     searcher.Search(
                         std::move(asked),
                         {caller.deadline, caller.cancellation, caller.reply_bytes_per_hit},
                         std::move(answer));
                   });
}

void Service::Follow(const CallContext& context, internal::FollowRequest&& request,
                     Callback<internal::FollowReply> done) {
  Run(context, request, done, HandleFollow);
}

void Service::ShareQueries(const CallContext& context, internal::ShareQueriesRequest&& request,
                           Callback<internal::ShareQueriesReply> done) {
  Run(context, request, done, HandleShareQueries);
}

void Service::CreateCollection(const CallContext& context, api::CreateCollectionRequest&& request,
                               Callback<api::CreateCollectionReply> done) {
  Enqueue(context, request, done, HandleCreateCollection);
}

void Service::DescribeCollection(const CallContext& context,
                                 api::DescribeCollectionRequest&& request,
                                 Callback<api::DescribeCollectionReply> done) {
  Run(context, request, done, HandleDescribeCollection);
}

void Service::ListCollections(const CallContext& context, api::ListCollectionsRequest&& request,
                              Callback<api::ListCollectionsReply> done) {
  Run(context, request, done, HandleListCollections);
}

void Service::DropCollection(const CallContext& context, api::DropCollectionRequest&& request,
                             Callback<api::DropCollectionReply> done) {
  Enqueue(context, request, done, HandleDropCollection);
}

void Service::SetAlias(const CallContext& context, api::SetAliasRequest&& request,
                       Callback<api::SetAliasReply> done) {
  Enqueue(context, request, done, HandleSetAlias);
}

void Service::DropAlias(const CallContext& context, api::DropAliasRequest&& request,
                        Callback<api::DropAliasReply> done) {
  Enqueue(context, request, done, HandleDropAlias);
}

void Service::UpsertPoints(const CallContext& context, api::UpsertPointsRequest&& request,
                           Callback<api::UpsertPointsReply> done) {
  Run(context, request, done, HandleUpsertPoints);
}

void Service::SetPayloads(const CallContext& context, api::SetPayloadsRequest&& request,
                          Callback<api::SetPayloadsReply> done) {
  Run(context, request, done, HandleSetPayloads);
}

void Service::DeletePoints(const CallContext& context, api::DeletePointsRequest&& request,
                           Callback<api::DeletePointsReply> done) {
  Run(context, request, done, HandleDeletePoints);
}

void Service::GetPoints(const CallContext& context, api::GetPointsRequest&& request,
                        Callback<api::GetPointsReply> done) {
  ReadInEitherRole(context, request, done, ReadWith(HandleGetPoints));
}

void Service::ScrollPoints(const CallContext& context, api::ScrollPointsRequest&& request,
                           Callback<api::ScrollPointsReply> done) {
  ReadInEitherRole(context, request, done, ReadWith(HandleScrollPoints));
}

void Service::CountPoints(const CallContext& context, api::CountPointsRequest&& request,
                          Callback<api::CountPointsReply> done) {
  ReadInEitherRole(context, request, done, ReadWith(HandleCountPoints));
}

void Service::BeginImport(const CallContext& context, api::BeginImportRequest&& request,
                          Callback<api::BeginImportReply> done) {
  Enqueue(context, request, done, HandleBeginImport);
}

void Service::ImportBatch(const CallContext& context, api::ImportBatchRequest&& request,
                          Callback<api::ImportBatchReply> done) {
  Run(context, request, done, HandleImportBatch);
}

void Service::FinishImport(const CallContext& context, api::FinishImportRequest&& request,
                           Callback<api::FinishImportReply> done) {
  Run(context, request, done, HandleFinishImport);
}

void Service::BeginBackup(const CallContext& context, api::BeginBackupRequest&& request,
                          Callback<api::BeginBackupReply> done) {
  Enqueue(context, request, done, HandleBeginBackup);
}

void Service::ReadBackup(const CallContext& context, api::ReadBackupRequest&& request,
                         Callback<api::ReadBackupReply> done) {
  Run(context, request, done, HandleReadBackup);
}

void Service::FinishBackup(const CallContext& context, api::FinishBackupRequest&& request,
                           Callback<api::FinishBackupReply> done) {
  Run(context, request, done, HandleFinishBackup);
}

void Service::Rebuild(const CallContext& context, api::RebuildRequest&& request,
                      Callback<api::RebuildReply> done) {
  Enqueue(context, request, done, HandleRebuild);
}

void Service::Reshard(const CallContext& context, api::ReshardRequest&& request,
                      Callback<api::ReshardReply> done) {
  Enqueue(context, request, done, HandleReshard);
}

void Service::GetJob(const CallContext& context, api::GetJobRequest&& request,
                     Callback<api::GetJobReply> done) {
  Run(context, request, done, HandleGetJob);
}

void Service::ListJobs(const CallContext& context, api::ListJobsRequest&& request,
                       Callback<api::ListJobsReply> done) {
  Run(context, request, done, HandleListJobs);
}

void Service::CancelJob(const CallContext& context, api::CancelJobRequest&& request,
                        Callback<api::CancelJobReply> done) {
  Enqueue(context, request, done, HandleCancelJob);
}

void Service::ClusterStatus(const CallContext& context, api::ClusterStatusRequest&& request,
                            Callback<api::ClusterStatusReply> done) {
  Run(context, request, done, HandleClusterStatus);
}

void Service::MoveReplica(const CallContext& context, api::MoveReplicaRequest&& request,
                          Callback<api::MoveReplicaReply> done) {
  Enqueue(context, request, done, HandleMoveReplica);
}

void Service::DrainNode(const CallContext& context, api::DrainNodeRequest&& request,
                        Callback<api::DrainNodeReply> done) {
  Enqueue(context, request, done, HandleDrainNode);
}

void Service::UndrainNode(const CallContext& context, api::UndrainNodeRequest&& request,
                          Callback<api::UndrainNodeReply> done) {
  Enqueue(context, request, done, HandleUndrainNode);
}

void Service::Rebalance(const CallContext& context, api::RebalanceRequest&& request,
                        Callback<api::RebalanceReply> done) {
  Enqueue(context, request, done, HandleRebalance);
}

void Service::CheckServer(const CallContext& context, api::CheckServerRequest&& request,
                          Callback<api::CheckServerReply> done) {
  Run(context, request, done, HandleCheckServer);
}

void Service::CheckShard(const CallContext& context, api::CheckShardRequest&& request,
                         Callback<api::CheckShardReply> done) {
  Run(context, request, done, HandleCheckShard);
}

void Service::PromoteReplica(const CallContext& context, api::PromoteReplicaRequest&& request,
                             Callback<api::PromoteReplicaReply> done) {
  Enqueue(context, request, done, HandlePromoteReplica);
}

void Service::RecoverCatalog(const CallContext& context, api::RecoverCatalogRequest&& request,
                             Callback<api::RecoverCatalogReply> done) {
  Run(context, request, done, HandleRecoverCatalog);
}

// NOLINTEND(performance-unnecessary-value-param)

}  // namespace gorgeous::coordinator
