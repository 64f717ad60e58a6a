#include "coordinator/membership/heartbeats.h"

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "common/rpc/address.h"
#include "coordinator/catalog/rollback_edits.h"
#include "coordinator/membership/catalog_copier.h"
#include "coordinator/membership/node_messages.h"

namespace gorgeous::coordinator {
namespace {

FeatureLevels LevelsOf(const internal::HeartbeatRequest& request) {
  if (!request.__isset.newest_feature_level) return {};
  return {request.oldest_feature_level, request.newest_feature_level};
}

// Null unless the catalog's record is of this very process.
const NodeRecord* RegistrationOf(const internal::HeartbeatRequest& request,
                                 const ClusterView& view) {
  const auto known = view.nodes().find(request.node_id);
  if (request.cluster_id == 0 || known == view.nodes().end()) return nullptr;
  const NodeRecord& node = known->second;
  const bool same = node.registration != 0 && node.run_id == request.run_id &&
                    node.address == request.address &&
                    node.feature_level == LevelsOf(request).newest;
  return same ? &node : nullptr;
}

bool IsAbandoned(const internal::HeartbeatRequest& request, const ClusterView& view) {
  return view.LineageOf(FromWire(request.catalog)) == Lineage::kAbandoned;
}

}  // namespace

void Heartbeats::Handle(internal::HeartbeatRequest request, const Connection& connection,
                        const Callback<internal::HeartbeatReply>& done) {
  const ClusterViewPtr view = cluster_.catalog.view();
  if (Status refusal = CheckMayJoin(request, *view); !refusal.ok()) return done(std::move(refusal));
  if (MustWait(request, *view)) {
    return cluster_.runtime.After(Membership::kStartupPollInterval, 0,
                                  [this, request = std::move(request), connection, done]() mutable {
                                    Handle(std::move(request), connection, done);
                                  });
  }
  // A node is registered only once it has stored the cluster's id, and sent its report.
  if (request.cluster_id == 0 || !request.__isset.report ||
      (RegistrationOf(request, *view) != nullptr && !IsAbandoned(request, *view))) {
    return done(Accept(std::move(request), connection));
  }
  const Status queued = cluster_.runtime.Submit(
      Pool::kCatalog, 0, [this, request = std::move(request), connection, done] {
        const Status registered = CatchExceptions(
            [&] { return connection.closure.cancelled() ? Status() : Register(request); });
        done(registered.ok() ? Accept(request, connection) : registered);
      });
  if (!queued.ok()) done(queued);
}

Status Heartbeats::CheckMayJoin(const internal::HeartbeatRequest& request,
                                const ClusterView& view) {
  if (request.node_id <= 0) return {Code::kInvalidArgument, "the heartbeat has no node id"};
  RETURN_IF_ERROR(rpc::ParseAddress(request.address).status());
  if (Status refusal = CheckCatalogAgainst(request, view); !refusal.ok()) {
    if (request.cluster_id != 0) {
      refused_.Note({request.node_id, request.address, request.cluster_id,
                     FromWire(request.catalog), request.highest_term});
    }
    return refusal;
  }
  RETURN_IF_ERROR(membership_.CheckIsOnlyRun(request.node_id, request.run_id, request.address));
  Status compatible = CheckCanJoin(LevelsOf(request), WorkingFeatureLevel(cluster_.catalog, view));
  if (!compatible.ok()) membership_.NoteIncompatible(request.node_id, compatible);
  return compatible;
}

Status Heartbeats::CheckCatalogAgainst(const internal::HeartbeatRequest& request,
                                       const ClusterView& view) {
  Catalog& catalog = cluster_.catalog;
  if (request.cluster_id != 0 && request.cluster_id != view.cluster().id) {
    return Error(Code::kFailedPrecondition,
                 "this node belongs to another cluster ({}, not {}): point it at its own "
                 "coordinator, or, if that one's catalog is lost, run `gorgeous recover-catalog`",
                 FormatId(request.cluster_id), FormatId(view.cluster().id));
  }
  const bool knows_better = view.LineageOf(FromWire(request.catalog)) == Lineage::kUnknown ||
                            request.highest_term > view.cluster().term;
  if (!knows_better) {
    RETURN_IF_ERROR(catalog.CheckCurrent());
    return view.cluster().awaits_nodes ? ConfirmCatalog(request, view) : Status();
  }
  if (catalog.NoteOutdated(view.cluster().term,
                           NodeName(request.node_id, request.address) + " has seen a later one")) {
    LogError("{}", catalog.CheckCurrent().message());
    // Stored, so that a restart while that node is away cannot make the coordinator forget.
    static_cast<void>(cluster_.runtime.Submit(Pool::kCatalog, 0, [&catalog] {
      if (const Status stored = catalog.StoreOutdated(); !stored.ok())
        LogError("{}", stored.message());
    }));
  }
  RETURN_IF_ERROR(catalog.CheckCurrent());
  return {Code::kUnavailable, "the catalog has just been recovered"};
}

// Always refuses. The node that vouches last has the catalog confirmed, and all join at their next
// try.
Status Heartbeats::ConfirmCatalog(const internal::HeartbeatRequest& request,
                                  const ClusterView& view) {
  if (view.nodes().contains(request.node_id)) membership_.NoteVouching(request.node_id);
  if (membership_.FindAwaitedNode(view) == 0) {
    RETURN_IF_ERROR(cluster_.runtime.Submit(Pool::kCatalog, 0, [&catalog = cluster_.catalog] {
      static_cast<void>(ConfirmCopy(catalog));  // The next heartbeat tries again.
    }));
  }
  return membership_.CheckCatalogIsConfirmed(view);
}

bool Heartbeats::MustWait(const internal::HeartbeatRequest& request, const ClusterView& view) {
  const auto known = view.nodes().find(request.node_id);
  if (known != view.nodes().end() && known->second.address != request.address) {
    return !membership_.MayComeFromElsewhere();
  }
  if (membership_.JoinWindowIsOver()) return false;
  if (known != view.nodes().end()) membership_.NoteVouching(request.node_id);
  return !membership_.JoinWindowIsOver();
}

Status Heartbeats::Register(const internal::HeartbeatRequest& request) {
  Catalog& catalog = cluster_.catalog;
  const ClusterViewPtr view = catalog.view();
  RETURN_IF_ERROR(CheckMayJoin(request, *view));  // It may have waited behind a rival.
  const bool abandoned = IsAbandoned(request, *view);
  if (abandoned) RETURN_IF_ERROR(DiscardReplicasOn(catalog, request.node_id));
  // Without a copy, the node could not have shown that the catalog merely misses its replicas.
  if (FromWire(request.catalog) != CatalogVersion()) {
    std::vector<Deletion> held;
    held.reserve(request.report.replicas.size());
    for (const internal::ReplicaReport& replica : request.report.replicas) {
      held.push_back({replica.collection_id, replica.generation, replica.shard});
    }
    RETURN_IF_ERROR(DeleteStrays(catalog, request.node_id, held));
  }
  // A node sets its data aside only for a registration that is new to it.
  const NodeRecord* node = RegistrationOf(request, *view);
  if (node != nullptr && !(abandoned && node->registration == request.registration)) return {};
  return RegisterNode(catalog, request.node_id, request.run_id, request.address, LevelsOf(request));
}

Result<internal::HeartbeatReply> Heartbeats::Accept(internal::HeartbeatRequest request,
                                                    const Connection& connection) {
  if (connection.closure.cancelled()) return Status(Code::kUnavailable, "the node has left");
  const ClusterViewPtr view = cluster_.catalog.view();
  internal::HeartbeatReply reply;
  reply.cluster_id = view->cluster().id;
  reply.term = view->cluster().term;
  reply.__set_feature_level(WorkingFeatureLevel(cluster_.catalog, *view));
  reply.send_report = true;
  reply.not_ready = "it is joining the cluster";
  const NodeRecord* node = RegistrationOf(request, *view);
  if (node == nullptr) return reply;
  if (IsAbandoned(request, *view)) {
    if (!request.__isset.report) return reply;
    reply.registration = node->registration;
    reply.set_aside = true;
    return reply;
  }
  reply.registration = node->registration;
  if (request.__isset.report) {
    membership_.Bind(request.node_id, connection.id, std::move(request.report));
  }
  const bool obeys = request.term == reply.term && request.registration == reply.registration;
  std::optional<Membership::Standing> standing =
      membership_.NoteHeartbeat(request.node_id, connection.id, obeys, request.revision);
  if (!standing) return reply;
  reply.send_report = !standing->report_is_current;
  reply.not_ready = std::move(standing->not_ready);
  if (!standing->connected) return reply;
  if (standing->has_just_connected) {
    LogInfo("{} has connected", NodeName(request.node_id, request.address));
  }
  cluster_.copier.OnHeartbeat(request.node_id, FromWire(request.catalog));
  deleter_.OnHeartbeat(request.node_id, standing->has_just_connected);
  return reply;
}

}  // namespace gorgeous::coordinator
