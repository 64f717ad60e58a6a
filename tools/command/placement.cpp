// The commands reshard, move, drain and rebalance.

#include "common/base/json_object.h"
#include "thrift/api_limits.h"
#include "tools/command/commands.h"
#include "tools/command/config_flags.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/command/jobs.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

Status Undrain(Client& client, const std::string& node) {
  RETURN_IF_ERROR(client.UndrainNode(node));
  output::PrintLine(
      FLAGS_json
          ? JsonObject().Add("undrained", node).ToString()
          : fmt::format("Node {} may hold replicas again; `gorgeous rebalance` gives it some.",
                        output::Printable(node)));
  return {};
}

}  // namespace

Result<Action> PrepareReshard(const Operands& operands) {
  api::CollectionConfig wanted;
  RETURN_IF_ERROR(SetPlacement(wanted));
  api::ReshardRequest request;
  request.collection = operands[0];
  if (wanted.__isset.shards) request.__set_shards(wanted.shards);
  if (wanted.__isset.replicas) request.__set_replicas(wanted.replicas);
  if (wanted.__isset.partitioning) request.__set_partitioning(wanted.partitioning);
  return WithJob([request](Client& client) { return client.Reshard(request); });
}

Result<Action> PrepareMove(const Operands& operands) {
  if (!Given("shard") || !Given("to")) {
    return Status(Code::kInvalidArgument, "move needs --shard N and --to NODE");
  }
  RETURN_IF_ERROR(CheckRange("shard", FLAGS_shard, 0, kMaxShards - 1));
  api::MoveReplicaRequest request;
  request.collection = operands[0];
  request.shard = static_cast<std::int32_t>(FLAGS_shard);
  request.to_node = FLAGS_to;
  if (Given("from")) request.__set_from_node(FLAGS_from);
  return WithJob([request](Client& client) { return client.MoveReplica(request); });
}

Result<Action> PrepareDrain(const Operands& operands) {
  const std::string& node = operands[0];
  if (node.empty()) return Status(Code::kInvalidArgument, "give a node's id or HOST:PORT");
  if (FLAGS_undo) return WithClient([node](Client& client) { return Undrain(client, node); });
  return WithJob([node](Client& client) { return client.DrainNode(node); });
}

Result<Action> PrepareRebalance(const Operands& /*operands*/) {
  return WithJob([](Client& client) { return client.Rebalance(); });
}

}  // namespace gorgeous::command
