// The command status.

#include "thrift/api_json.h"
#include "thrift/client/client.h"
#include "tools/command/api_text.h"
#include "tools/command/commands.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/output/table.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

using output::Counted;
using output::Printable;
using output::PrintLine;

std::string ReadsText(const api::NodeInfo& node) {
  if (node.read_method.empty()) return "-";
  return node.read_method + (node.direct_io ? ", direct" : ", buffered");
}

std::string NodeStateText(const api::NodeInfo& node) {
  std::string text = node.live ? "live" : "down";
  if (node.drained) text += IsRetired(node) ? ", drained" : ", draining";
  return text;
}

void PrintCoordinators(const api::ClusterStatusReply& status) {
  if (status.coordinators.empty()) return;
  output::Table table({"COORDINATOR", "STATE"});
  for (const api::CoordinatorInfo& coordinator : status.coordinators) {
    table.Add({coordinator.address, coordinator.active ? "active" : "standby"});
  }
  PrintLine("\n" + table.ToString());
}

void PrintTable(const api::ClusterStatusReply& status) {
  PrintLine(Printable(fmt::format("Cluster {}, version {}, catalog in {}: {}, {}",
                                  status.cluster_id, status.version, status.catalog,
                                  Counted(status.collections, "collection"),
                                  Counted(status.running_jobs, "running job"))));
  PrintCoordinators(status);
  output::Table table(
      {"NODE", "ADDRESS", "STATE", ">REPLICAS", "READS", ">MEMORY", ">DISK", ">FREE"});
  std::string warnings;
  for (const std::string& warning : status.warnings) warnings += "\nwarning: " + Printable(warning);
  for (const api::NodeInfo& node : status.nodes) {
    table.Add({node.node_id, node.address, NodeStateText(node), std::to_string(node.replicas),
               ReadsText(node), SizeText(node.memory_bytes), SizeText(node.disk_bytes),
               node.__isset.disk_free_bytes ? SizeText(node.disk_free_bytes) : "-"});
    for (const std::string& warning : node.warnings) {
      warnings += "\nwarning: " + Printable(node.address + ": " + warning);
    }
  }
  if (status.unavailable_shards > 0) {
    warnings += fmt::format("\nwarning: {} cannot be searched",
                            Counted(status.unavailable_shards, "shard"));
  }
  if (status.degraded_shards > 0) {
    warnings += fmt::format("\nwarning: {} degraded, with fewer serving replicas than asked for",
                            Counted(status.degraded_shards, "shard"));
  }
  PrintLine("\n" + table.ToString());
  if (!warnings.empty()) PrintLine(warnings);
}

}  // namespace

Result<Action> PrepareStatus(const Operands& /*operands*/) {
  return WithClient([](Client& client) -> Status {
    ASSIGN_OR_RETURN(const api::ClusterStatusReply status, client.ClusterStatus());
    if (FLAGS_json) {
      ToJson(status).Print();
    } else {
      PrintTable(status);
    }
    return {};
  });
}

}  // namespace gorgeous::command
