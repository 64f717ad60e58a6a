#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "coordinator/catalog/collection_edits.h"
#include "coordinator/service/collection_config.h"
#include "coordinator/service/components.h"
#include "coordinator/service/describe.h"
#include "coordinator/service/handlers.h"

namespace gorgeous::coordinator {
namespace {

Task<> AnswerOnceDeleted(ReplicaDeleter& deleter, Callback<api::DropCollectionReply> done) {
  co_await deleter.SendToAll();
  done(api::DropCollectionReply());
}

// Runs in the catalog's queue. If the collection has a job, it cancels that and queues itself
// again.
Status DropOnceIdle(Components& parts, const CollectionPtr& collection,
                    const Callback<api::DropCollectionReply>& done) {
  if (!parts.catalog->view()->Refresh(*collection).ok()) {  // It went with the job that made it.
    done(api::DropCollectionReply());
    return {};
  }
  if (const std::shared_ptr<RunningJob> job = parts.jobs.FindRunningOn(collection->name)) {
    job->Cancel({Code::kCancelled, "the job was cancelled, since its collection was dropped"});
    job->WhenEnded([&parts, collection, done](const Job&) {
      parts.catalog_queue.Submit(
          [&parts, collection, done] { return DropOnceIdle(parts, collection, done); }, done);
    });
    return {};
  }
  RETURN_IF_ERROR(DropCollection(*parts.catalog, collection->name));
  CrashPoint("coordinator-dropped");
  LogInfo("dropped the collection '{}'", collection->name);
  parts.runtime.Spawn(AnswerOnceDeleted(parts.deleter, done));
  return {};
}

}  // namespace

Result<api::CreateCollectionReply> HandleCreateCollection(
    Components& parts, const api::CreateCollectionRequest& request) {
  ASSIGN_OR_RETURN(const Collection collection,
                   NewCollection(parts.cluster, request.name, request.config));
  RETURN_IF_ERROR(CreateCollection(*parts.catalog, collection));
  LogInfo("created the collection '{}'", collection.name);
  api::CreateCollectionReply reply;
  reply.collection = Summarize(parts, collection, *parts.catalog->view(), {});
  return reply;
}

Result<api::DescribeCollectionReply> HandleDescribeCollection(
    Components& parts, const api::DescribeCollectionRequest& request) {
  const ClusterViewPtr view = parts.catalog->view();
  ASSIGN_OR_RETURN(const CollectionPtr collection, view->Resolve(request.name));
  api::DescribeCollectionReply reply;
  reply.collection = Describe(parts, *collection, *view, parts.membership.States());
  return reply;
}

Result<api::ListCollectionsReply> HandleListCollections(
    Components& parts, const api::ListCollectionsRequest& /*request*/) {
  const ClusterViewPtr view = parts.catalog->view();
  const NodeStates nodes = parts.membership.States();
  api::ListCollectionsReply reply;
  for (const auto& [name, collection] : view->collections()) {
    reply.collections.push_back(Summarize(parts, *collection, *view, nodes));
  }
  return reply;
}

Status HandleDropCollection(Components& parts, const CallContext& /*context*/,
                            api::DropCollectionRequest& request,
                            const Callback<api::DropCollectionReply>& done) {
  const ClusterViewPtr view = parts.catalog->view();
  ASSIGN_OR_RETURN(const CollectionPtr collection, view->Find(request.name));
  RETURN_IF_ERROR(CheckUnaliased(*view, collection->name));  // Before its job is cancelled.
  return DropOnceIdle(parts, collection, done);
}

Result<api::SetAliasReply> HandleSetAlias(Components& parts, const api::SetAliasRequest& request) {
  RETURN_IF_ERROR(CheckName(request.name, "an alias"));
  ASSIGN_OR_RETURN(const std::string previous,
                   SetAlias(*parts.catalog, request.name, request.collection));
  LogInfo("the alias '{}' now stands for '{}'", request.name, request.collection);
  api::SetAliasReply reply;
  if (!previous.empty()) reply.__set_previous(previous);
  return reply;
}

Result<api::DropAliasReply> HandleDropAlias(Components& parts,
                                            const api::DropAliasRequest& request) {
  RETURN_IF_ERROR(DropAlias(*parts.catalog, request.name));
  LogInfo("dropped the alias '{}'", request.name);
  return api::DropAliasReply();
}

}  // namespace gorgeous::coordinator
