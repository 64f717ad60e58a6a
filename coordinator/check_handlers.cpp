#include "coordinator/check_handlers.h"

#include "coordinator/check_shard.h"

namespace gorgeous::coordinator {
namespace {

api::CheckServerReply CheckCatalog(Catalog& catalog) {
  CatalogStore::Findings findings = catalog.Check();
  api::CheckServerReply reply;
  reply.problems = std::move(findings.problems);
  reply.verified_bytes = static_cast<std::int64_t>(findings.verified_bytes);
  reply.repairs = std::move(findings.repairs);
  return reply;
}

Status CheckNode(NodeCalls& calls, const api::CheckServerRequest& request, const rpc::Call& call) {
  ASSIGN_OR_RETURN(const Clock::time_point deadline, CheckDeadline(request));
  ASSIGN_OR_RETURN(const std::int64_t node_id, FindNode(calls.nodes().States(), request.node));
  internal::CheckNodeRequest check;
  calls.Call<api::CheckServerReply>(
      node_id, "checkNode", check, deadline, Patience::kWhileHeard,
      [call](const Result<api::CheckServerReply>& reply) { call.Finish(reply); });
  return {};
}

}  // namespace

void AddServerCheck(rpc::Service& service, Catalog& catalog, NodeCalls& calls, WorkerPool& pool) {
  service.Add<api::CheckServerRequest>(
      "checkServer", Role::kAdmin,
      [&](const api::CheckServerRequest& request, const rpc::Call& call) {
        const Status begun =
            request.__isset.node
                ? CheckNode(calls, request, call)
                : pool.Submit([&catalog, call] { call.Reply(CheckCatalog(catalog)); });
        if (!begun.ok()) call.Fail(begun);
      });
}

}  // namespace gorgeous::coordinator
