#include "coordinator/membership/heartbeats.h"

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "common/rpc/address.h"
#include "coordinator/catalog/node_edits.h"

namespace gorgeous::coordinator {
namespace {

FeatureLevels LevelsOf(const internal::HeartbeatRequest& request) {
  if (!request.__isset.newest_feature_level) return {};
  return {request.oldest_feature_level, request.newest_feature_level};
}

bool IsRegistered(const internal::HeartbeatRequest& request, const ClusterView& view) {
  const auto known = view.nodes().find(request.node_id);
  return known != view.nodes().end() && known->second.address == request.address &&
         known->second.feature_level == LevelsOf(request).newest;
}

}  // namespace

void Heartbeats::Handle(internal::HeartbeatRequest request, std::uint64_t connection_id,
                        const Callback<internal::HeartbeatReply>& done) {
  const ClusterViewPtr view = catalog_.view();
  if (Status refusal = CheckMayJoin(request, *view); !refusal.ok()) return done(std::move(refusal));
  // A node is registered only once it has stored the cluster's id, and sent its report.
  if (request.cluster_id == 0 || !request.__isset.report || IsRegistered(request, *view)) {
    return done(Accept(std::move(request), connection_id));
  }
  const Status queued =
      catalog_pool_.Submit([this, request = std::move(request), connection_id, done] {
        const Status registered =
            RegisterNode(catalog_, request.node_id, request.address, LevelsOf(request));
        if (!registered.ok()) return done(registered);
        done(Accept(request, connection_id));
      });
  if (!queued.ok()) done(queued);
}

Status Heartbeats::CheckMayJoin(const internal::HeartbeatRequest& request,
                                const ClusterView& view) {
  if (request.cluster_id != 0 && request.cluster_id != view.cluster().id) {
    return Error(Code::kFailedPrecondition,
                 "this node belongs to another cluster ({}, not {}): point it at its own "
                 "coordinator, or give it an empty data folder",
                 FormatId(request.cluster_id), FormatId(view.cluster().id));
  }
  if (request.node_id <= 0) return {Code::kInvalidArgument, "the heartbeat has no node id"};
  RETURN_IF_ERROR(rpc::ParseAddress(request.address).status());
  RETURN_IF_ERROR(membership_.CheckIsOnlyRun(request.node_id, request.run_id));
  Status compatible = CheckCanJoin(LevelsOf(request), WorkingFeatureLevel(catalog_, view));
  if (!compatible.ok()) membership_.NoteIncompatible(request.node_id, compatible);
  return compatible;
}

internal::HeartbeatReply Heartbeats::Accept(internal::HeartbeatRequest request,
                                            std::uint64_t connection_id) {
  const ClusterViewPtr view = catalog_.view();
  internal::HeartbeatReply reply;
  reply.cluster_id = view->cluster().id;
  reply.term = view->cluster().term;
  reply.__set_feature_level(WorkingFeatureLevel(catalog_, *view));
  reply.send_report = true;
  // A node that the catalog has forgotten is asked for its report too, and so is registered again.
  if (request.cluster_id == 0 || !view->nodes().contains(request.node_id)) return reply;
  const bool has_connected =
      request.__isset.report &&
      membership_.Connect(request.node_id, connection_id, std::move(request.report));
  if (has_connected) LogInfo("{} has connected", NodeName(request.node_id, request.address));
  if (const auto report = membership_.NoteHeartbeat(request.node_id, connection_id)) {
    reply.send_report = report->revision < request.revision;
    deleter_.OnHeartbeat(request.node_id, has_connected);
  }
  return reply;
}

}  // namespace gorgeous::coordinator
