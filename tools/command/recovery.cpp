// The commands promote and recover-catalog, with which an operator chooses between old and new
// state.

#include <fmt/format.h>

#include "thrift/api_json.h"
#include "thrift/api_limits.h"
#include "tools/command/commands.h"
#include "tools/command/confirm.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

void PrintNodeIds(std::string_view heading, const std::vector<std::string>& ids) {
  if (ids.empty()) return;
  output::PrintLine(output::Printable(fmt::format("{}: {}.", heading, fmt::join(ids, ", "))));
}

// A flag that gives up data must not reach a command unseen.
Status CheckTyped(const char* flag) {
  if (!Given(flag) || Typed(flag)) return {};
  return Error(Code::kInvalidArgument, "--{} is taken only from the command line, not from {}",
               flag, OriginOf(flag));
}

Status Promote(Client& client, const api::PromoteReplicaRequest& request) {
  const std::string shard = fmt::format("{} of {}", request.shard, request.collection);
  const std::string question =
      fmt::format("Serve shard {} from node {}? Acknowledged writes that it lacks are given up{}.",
                  shard, request.node, request.allow_empty ? ", even if that is all of them" : "");
  if (ShouldConfirm() && !Confirm(question)) return {Code::kCancelled, "nothing was promoted"};
  ASSIGN_OR_RETURN(const api::PromoteReplicaReply reply, client.PromoteReplica(request));
  if (FLAGS_json) {
    ToJson(reply).Print();
    return {};
  }
  output::PrintLine(output::Printable(
      fmt::format("Promoted the replica of shard {} on node {}.", shard, reply.node_id)));
  PrintNodeIds("Nodes that set their replicas aside once they are live", reply.set_aside_node_ids);
  return {};
}

Status RecoverCatalog(Client& client, const api::RecoverCatalogRequest& request) {
  const std::string question =
      fmt::format("Replace the coordinator's catalog with {}?{}",
                  request.__isset.from_node ? "the copy on node " + request.from_node
                                            : "the nodes' latest copy",
                  request.__isset.from_node || request.allow_missing_nodes
                      ? " Changes that only other nodes know of are given up."
                      : "");
  if (ShouldConfirm() && !Confirm(question)) {
    return {Code::kCancelled, "the catalog was not replaced"};
  }
  ASSIGN_OR_RETURN(const api::RecoverCatalogReply reply, client.RecoverCatalog(request));
  if (FLAGS_json) {
    ToJson(reply).Print();
    return {};
  }
  output::PrintLine(output::Printable(
      fmt::format("Recovered the catalog of cluster {}, with {}, from node {}.", reply.cluster_id,
                  output::Counted(reply.collections, "collection"), reply.from_node_id)));
  PrintNodeIds("Nodes that were away", reply.missing_node_ids);
  PrintNodeIds("Nodes that set their data aside before they join", reply.set_aside_node_ids);
  if (!reply.set_aside_path.empty()) {
    output::PrintLine(output::Printable(
        fmt::format("The coordinator keeps the replaced catalog in {}.", reply.set_aside_path)));
  }
  return {};
}

}  // namespace

Result<Action> PreparePromote(const Operands& operands) {
  if (!Given("shard") || !Given("node")) {
    return Status(Code::kInvalidArgument, "promote needs --shard N and --node NODE");
  }
  RETURN_IF_ERROR(CheckRange("shard", FLAGS_shard, 0, kMaxShards - 1));
  RETURN_IF_ERROR(CheckTyped("allow-empty"));
  api::PromoteReplicaRequest request;
  request.collection = operands[0];
  request.shard = static_cast<std::int32_t>(FLAGS_shard);
  request.node = FLAGS_node;
  if (FLAGS_allow_empty) request.__set_allow_empty(true);
  return WithClient([request](Client& client) { return Promote(client, request); });
}

Result<Action> PrepareRecoverCatalog(const Operands& /*operands*/) {
  RETURN_IF_ERROR(CheckTyped("from"));
  RETURN_IF_ERROR(CheckTyped("allow-missing-nodes"));
  api::RecoverCatalogRequest request;
  if (Given("from")) request.__set_from_node(FLAGS_from);
  if (FLAGS_allow_missing_nodes) request.__set_allow_missing_nodes(true);
  return WithClient([request](Client& client) { return RecoverCatalog(client, request); });
}

}  // namespace gorgeous::command
