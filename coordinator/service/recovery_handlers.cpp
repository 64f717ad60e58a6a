// The service's calls by which an operator decides what the cluster cannot: which replica of a
// stopped shard goes on, and which catalog replaces one that is outdated or lost.

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/job_edits.h"
#include "coordinator/membership/catalog_recovery.h"
#include "coordinator/placement/router/centroid_router.h"
#include "coordinator/replication/promotion.h"
#include "coordinator/service/components.h"
#include "coordinator/service/handlers.h"

namespace gorgeous::coordinator {
namespace {

// Each node that is running is refused several times in this, and so is known.
constexpr std::chrono::milliseconds kRollCall{1000};

std::vector<std::string> FormatIds(const std::vector<std::int64_t>& ids) {
  std::vector<std::string> texts(ids.size());
  std::ranges::transform(ids, texts.begin(), FormatId);
  return texts;
}

Task<Result<api::PromoteReplicaReply>> PromoteReplica(Components& parts,
                                                      api::PromoteReplicaRequest request,
                                                      CallLimits limits) {
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection,
                      parts.catalog->view()->Resolve(request.collection));
  CO_ASSIGN_OR_RETURN(const std::int64_t node_id,
                      FindNode(parts.membership.States(), request.node));
  const std::shared_ptr<WriteSequencer> sequencer = parts.sequencers.Of(*collection);
  const bool allow_empty = request.__isset.allow_empty && request.allow_empty;
  CO_ASSIGN_OR_RETURN(
      const std::vector<std::int64_t> others,
      co_await Promote(parts.cluster, *sequencer, request.shard, node_id, allow_empty, limits));
  co_await parts.deleter.SendToAll();  // For fresh reports, in which the shard serves.
  parts.reconciler.Wake();
  api::PromoteReplicaReply reply;
  reply.node_id = FormatId(node_id);
  reply.set_aside_node_ids = FormatIds(others);
  co_return reply;
}

Status CheckNeedsRecovery(const Catalog& catalog) {
  if (!catalog.CheckCurrent().ok() || catalog.view()->collections().empty() ||
      catalog.view()->cluster().awaits_nodes)
    return {};
  return {Code::kFailedPrecondition,
          "the catalog is neither empty nor outdated, so there is nothing to recover"};
}

// Runs on the catalog's thread. Returns where the old catalog is kept, if it is.
Result<std::string> ReplaceCatalog(Components& parts, const RecoveryPlan& plan) {
  Catalog& catalog = *parts.catalog;
  const ClusterViewPtr old = catalog.view();
  std::string kept_in;
  if (plan.copy && !old->collections().empty() && !parts.options.data_folder.empty()) {
    kept_in = fmt::format("{}/set-aside/term-{}", parts.options.data_folder, old->cluster().term);
    RETURN_IF_ERROR(
        SaveCatalog(catalog, kept_in + "/catalog").In("cannot set the old catalog aside"));
  }
  RETURN_IF_ERROR(catalog.Recover(plan.copy ? &*plan.copy : nullptr, plan.highest_term));
  parts.membership.Restart();
  parts.refused.Clear();
  LogWarning("the catalog is recovered from {}", NodeName(plan.source.id, plan.source.address));
  const Status failed_jobs = RecoverJobs(catalog);
  parts.jobs.Resume();
  RETURN_IF_ERROR(
      failed_jobs.In("the catalog is recovered, but the coordinator must be restarted"));
  return kept_in;
}

Task<Result<api::RecoverCatalogReply>> RecoverCatalog(Components& parts,
                                                      api::RecoverCatalogRequest request,
                                                      CallLimits limits) {
  Catalog& catalog = *parts.catalog;
  co_await Sleep(parts.runtime, kRollCall);
  CO_RETURN_IF_ERROR(CheckNeedsRecovery(catalog));
  std::optional<std::string> from_node;
  if (request.__isset.from_node) from_node = request.from_node;
  CO_ASSIGN_OR_RETURN(const RecoveryPlan plan,
                      co_await PlanRecovery(parts.cluster, parts.refused.List(), from_node,
                                            CentroidRouter::Decode));
  if (!plan.missing_nodes.empty() &&
      !(request.__isset.allow_missing_nodes && request.allow_missing_nodes)) {
    co_return Error(
        Code::kFailedPrecondition,
        "node {}{} may have a later catalog, and is not trying to join: start every node, or give "
        "--allow-missing-nodes to give up what only those know",
        FormatId(plan.missing_nodes[0]),
        plan.missing_nodes.size() > 1
            ? fmt::format(", like {} more,", plan.missing_nodes.size() - 1)
            : "");
  }

  // An empty catalog takes writes until now, and must not have gained a collection meanwhile.
  const std::function<Status()> retire = [&] {
    RETURN_IF_ERROR(CheckNeedsRecovery(catalog));
    RETURN_IF_ERROR(limits.Check(parts.runtime));
    catalog.NoteOutdated(catalog.view()->cluster().term, "its recovery has not finished");
    return Status();
  };
  CO_RETURN_IF_ERROR(co_await parts.cluster.WriteCatalog(retire));
  co_await parts.jobs.InterruptAndWait(catalog.CheckCurrent());
  api::RecoverCatalogReply reply;
  const std::function<Status()> replace = [&] {
    ASSIGN_OR_RETURN(reply.set_aside_path, ReplaceCatalog(parts, plan));
    return Status();
  };
  CO_RETURN_IF_ERROR(co_await parts.cluster.WriteCatalog(replace));

  // So that the caller's next call finds the cluster serving.
  while (!parts.membership.StartupGraceIsOver()) {
    co_await Sleep(parts.runtime, Membership::kStartupPollInterval);
  }
  const ClusterViewPtr view = catalog.view();
  reply.cluster_id = FormatId(view->cluster().id);
  reply.from_node_id = FormatId(plan.source.id);
  reply.collections = static_cast<std::int32_t>(view->collections().size());
  reply.missing_node_ids = FormatIds(plan.missing_nodes);
  reply.set_aside_node_ids = FormatIds(plan.abandoned_nodes);
  co_return reply;
}

}  // namespace

Status HandlePromoteReplica(Components& parts, const CallContext& context,
                            api::PromoteReplicaRequest& request,
                            const Callback<api::PromoteReplicaReply>& done) {
  parts.runtime.Spawn(
      Deliver(PromoteReplica(parts, request, {context.deadline, context.cancellation}), done));
  return {};
}

Status HandleRecoverCatalog(Components& parts, const CallContext& context,
                            api::RecoverCatalogRequest& request,
                            const Callback<api::RecoverCatalogReply>& done) {
  ASSIGN_OR_RETURN(Admission::Permit permit, parts.recoveries.Admit({}, 0));
  parts.runtime.Spawn(
      Deliver(RecoverCatalog(parts, request, {context.deadline, context.cancellation}),
              [done, permit = std::move(permit)](const auto& reply) mutable {
                permit.reset();
                done(reply);
              }));
  return {};
}

}  // namespace gorgeous::coordinator
