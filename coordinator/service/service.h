#pragma once

#include "common/base/callback.h"
#include "coordinator/service/call_context.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::internal {
class FollowReply;
class FollowRequest;
class ShareQueriesReply;
class ShareQueriesRequest;
}  // namespace gorgeous::internal

namespace gorgeous::coordinator {

class Roles;
struct Components;

// The API as plain C++ calls, with no transport. thrift/gorgeous.thrift says what each call does,
// and its structs are the requests and replies. The Thrift and REST front ends only translate.
//
// Every call first checks its caller's rights (rights.h), its deadline, and that the catalog is
// neither outdated nor lost. None blocks: the reply or the error goes to the callback. Thread-safe,
// but a search must start on an event loop, where it then stays.
class Service {
 public:
  // For a coordinator that runs alone. `parts` outlives the service.
  explicit Service(Components& parts) : alone_(&parts) {}
  // For one of several, whose calls go where dispatch.h says. `roles` outlives the service.
  explicit Service(Roles& roles) : roles_(&roles) {}

  // Collections and aliases.
  void CreateCollection(const CallContext&, api::CreateCollectionRequest&&,
                        Callback<api::CreateCollectionReply>);
  void DescribeCollection(const CallContext&, api::DescribeCollectionRequest&&,
                          Callback<api::DescribeCollectionReply>);
  void ListCollections(const CallContext&, api::ListCollectionsRequest&&,
                       Callback<api::ListCollectionsReply>);
  void DropCollection(const CallContext&, api::DropCollectionRequest&&,
                      Callback<api::DropCollectionReply>);
  void SetAlias(const CallContext&, api::SetAliasRequest&&, Callback<api::SetAliasReply>);
  void DropAlias(const CallContext&, api::DropAliasRequest&&, Callback<api::DropAliasReply>);

  // Points.
  void UpsertPoints(const CallContext&, api::UpsertPointsRequest&&,
                    Callback<api::UpsertPointsReply>);
  void SetPayloads(const CallContext&, api::SetPayloadsRequest&&, Callback<api::SetPayloadsReply>);
  void DeletePoints(const CallContext&, api::DeletePointsRequest&&,
                    Callback<api::DeletePointsReply>);
  void GetPoints(const CallContext&, api::GetPointsRequest&&, Callback<api::GetPointsReply>);
  void ScrollPoints(const CallContext&, api::ScrollPointsRequest&&,
                    Callback<api::ScrollPointsReply>);
  void CountPoints(const CallContext&, api::CountPointsRequest&&, Callback<api::CountPointsReply>);
  void Search(const CallContext&, api::SearchRequest&&, Callback<api::SearchReply>);

  // Calls that start a job, and the further calls of an import and a backup.
  void BeginImport(const CallContext&, api::BeginImportRequest&&, Callback<api::BeginImportReply>);
  void ImportBatch(const CallContext&, api::ImportBatchRequest&&, Callback<api::ImportBatchReply>);
  void FinishImport(const CallContext&, api::FinishImportRequest&&,
                    Callback<api::FinishImportReply>);
  void BeginBackup(const CallContext&, api::BeginBackupRequest&&, Callback<api::BeginBackupReply>);
  void ReadBackup(const CallContext&, api::ReadBackupRequest&&, Callback<api::ReadBackupReply>);
  void FinishBackup(const CallContext&, api::FinishBackupRequest&&,
                    Callback<api::FinishBackupReply>);
  void Rebuild(const CallContext&, api::RebuildRequest&&, Callback<api::RebuildReply>);
  void Reshard(const CallContext&, api::ReshardRequest&&, Callback<api::ReshardReply>);
  void MoveReplica(const CallContext&, api::MoveReplicaRequest&&, Callback<api::MoveReplicaReply>);
  void DrainNode(const CallContext&, api::DrainNodeRequest&&, Callback<api::DrainNodeReply>);
  void Rebalance(const CallContext&, api::RebalanceRequest&&, Callback<api::RebalanceReply>);

  // Jobs of any kind.
  void GetJob(const CallContext&, api::GetJobRequest&&, Callback<api::GetJobReply>);
  void ListJobs(const CallContext&, api::ListJobsRequest&&, Callback<api::ListJobsReply>);
  void CancelJob(const CallContext&, api::CancelJobRequest&&, Callback<api::CancelJobReply>);

  // The cluster.
  void ClusterStatus(const CallContext&, api::ClusterStatusRequest&&,
                     Callback<api::ClusterStatusReply>);
  void UndrainNode(const CallContext&, api::UndrainNodeRequest&&, Callback<api::UndrainNodeReply>);
  void CheckShard(const CallContext&, api::CheckShardRequest&&, Callback<api::CheckShardReply>);
  void CheckServer(const CallContext&, api::CheckServerRequest&&, Callback<api::CheckServerReply>);
  void PromoteReplica(const CallContext&, api::PromoteReplicaRequest&&,
                      Callback<api::PromoteReplicaReply>);
  void RecoverCatalog(const CallContext&, api::RecoverCatalogRequest&&,
                      Callback<api::RecoverCatalogReply>);

  // For standbys, as in thrift/standby.thrift.
  void Follow(const CallContext&, internal::FollowRequest&&, Callback<internal::FollowReply>);
  void ShareQueries(const CallContext&, internal::ShareQueriesRequest&&,
                    Callback<internal::ShareQueriesReply>);

 private:
  // These take serve(Components&, const CallContext&, Request&, Callback<Reply>&), or a handler.
  template <typename Request, typename Reply, typename Serve>
  void Dispatch(const CallContext& context, Request& request, Callback<Reply>& done,
                const Serve& serve);
  template <typename Request, typename Reply, typename AnyHandler>
  void Run(const CallContext& context, Request& request, Callback<Reply>& done,
           AnyHandler* handler);
  template <typename Request, typename Reply, typename AnyHandler>
  void Enqueue(const CallContext& context, Request& request, Callback<Reply>& done,
               AnyHandler* handler);
  // read(Searcher&, const PointTools&, const CallContext&, Request&, Callback<Reply>&) is the same
  // in either role.
  template <typename Request, typename Reply, typename Read>
  void ReadInEitherRole(const CallContext& context, Request& request, Callback<Reply>& done,
                        const Read& read);

  // One of the two is set.
  Components* const alone_ = nullptr;
  Roles* const roles_ = nullptr;
};

// The type of each of the calls above, for front ends that treat them all alike.
template <typename Request, typename Reply>
using ServiceMethod = void (Service::*)(const CallContext&, Request&&, Callback<Reply>);

}  // namespace gorgeous::coordinator
