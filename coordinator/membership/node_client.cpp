#include "coordinator/membership/node_client.h"

#include <algorithm>
#include <limits>

namespace gorgeous::coordinator {
namespace {

std::int32_t TimeoutMs(Clock::duration left) {
  return static_cast<std::int32_t>(
      std::clamp<std::int64_t>(std::chrono::ceil<std::chrono::milliseconds>(left).count(), 1,
                               std::numeric_limits<std::int32_t>::max()));
}

}  // namespace

Status CallLimits::Check(const Environment& environment) const {
  if (environment.Now() < deadline && !cancellation.cancelled()) return {};
  return {Code::kDeadlineExceeded, "the call's client no longer waits"};
}

internal::Envelope EnvelopeFor(const ClusterView& view, std::int64_t node_id) {
  internal::Envelope envelope;
  envelope.node_id = node_id;
  envelope.term = view.cluster().term;
  const auto node = view.nodes().find(node_id);
  if (node != view.nodes().end()) envelope.registration = node->second.registration;
  return envelope;
}

bool NodeClient::MustWaitForJoin(std::int64_t node_id, const CallLimits& limits) const {
  return membership_.MayYetJoin(node_id) && !closed_ && runtime_.Now() < limits.deadline &&
         catalog_.CheckCurrent().ok();
}

void NodeClient::SendOnceJoined(std::int64_t node_id, const char* method,
                                const std::shared_ptr<const rpc::Struct>& request,
                                internal::Envelope& envelope, const CallLimits& limits,
                                const Received& done) {
  if (!MustWaitForJoin(node_id, limits)) {
    return Send(node_id, method, *request, envelope, limits, done);
  }
  runtime_.After(Membership::kStartupPollInterval, runtime_.CurrentLoop(), [=, this, &envelope] {
    SendOnceJoined(node_id, method, request, envelope, limits, done);
  });
}

Status NodeClient::CheckIsHeard(std::int64_t node_id) const {
  if (!membership_.IsSilent(node_id)) return {};
  return {Code::kUnavailable, "the node is not live: its heartbeats have stopped"};
}

void NodeClient::Send(std::int64_t node_id, const char* method, const rpc::Struct& request,
                      internal::Envelope& envelope, const CallLimits& limits, Received done) {
  const ClusterViewPtr view = catalog_.view();
  const std::string& address = view->AddressOf(node_id);
  if (address.empty()) return done(Status(Code::kUnavailable, "it has left the cluster"));
  Status refusal = catalog_.CheckCurrent();
  if (refusal.ok()) refusal = membership_.CheckCompatible(node_id);
  if (refusal.ok() && !limits.patient) refusal = CheckIsHeard(node_id);
  if (!refusal.ok()) return done(std::move(refusal));
  envelope = EnvelopeFor(*view, node_id);
  envelope.timeout_ms = TimeoutMs(limits.deadline - runtime_.Now());
  transport_.Send({address, method, request, limits.deadline, limits.patient ? 0 : node_id,
                   limits.cancellation},
                  std::move(done));
}

Task<Result<internal::ReadCatalogReply>> NodeClient::ReadCatalog(
    std::int64_t node_id, const std::string& address, internal::ReadCatalogRequest& request) {
  using Reply = internal::ReadCatalogReply;
  request.envelope.node_id = node_id;
  request.envelope.timeout_ms = TimeoutMs(kTimeout);
  const Future<Result<Reply>> reply(runtime_);
  const CallLimits limits = UsualLimits();
  transport_.Send({address, "readCatalog", request, limits.deadline, 0, limits.cancellation},
                  Decoding<Reply>([reply](Result<Reply> read) { reply.Set(std::move(read)); }));
  co_return co_await reply.Get();
}

void NodeClient::Tick() {
  transport_.AbandonUnwanted([this](std::int64_t node_id) { return CheckIsHeard(node_id); });
}

void NodeClient::Close() {
  closed_ = true;
  transport_.Close();
}

}  // namespace gorgeous::coordinator
