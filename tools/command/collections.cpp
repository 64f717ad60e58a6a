// The commands create, list, describe and drop.

#include <algorithm>
#include <cstdio>

#include "thrift/api_json.h"
#include "thrift/client/client.h"
#include "tools/command/api_text.h"
#include "tools/command/commands.h"
#include "tools/command/config_flags.h"
#include "tools/command/confirm.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/output/table.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

using output::Counted;
using output::Grouped;
using output::Printable;
using output::PrintLine;
using output::Table;

std::string BudgetText(const api::MemoryBudget& budget) {
  if (budget.__isset.size_bytes) return SizeText(budget.size_bytes);
  return budget.__isset.share ? fmt::format("{:g}%", budget.share * 100) : "default";
}

std::string AliasesText(const api::CollectionInfo& collection) {
  std::string text;
  for (const std::string& alias : collection.aliases) text += (text.empty() ? "" : ", ") + alias;
  return text;
}

using Nodes = std::vector<api::NodeInfo>;

std::string StateText(const api::ReplicaInfo& replica, const Nodes& nodes) {
  if (replica.serving && replica.__isset.damage) return "serving, damaged: " + replica.damage;
  if (replica.serving) return replica.merging ? "serving, merging" : "serving";
  std::string state = replica.in_sync ? "not serving" : "out of sync";
  if (replica.__isset.replaces_node_id) {
    const auto old = std::ranges::find(nodes, replica.replaces_node_id, &api::NodeInfo::node_id);
    state = "replacing " + (old == nodes.end() ? replica.replaces_node_id : old->address);
  }
  return state + ": " + replica.problem;
}

std::string ShardsText(const api::CollectionInfo& collection) {
  const api::CollectionConfig& config = collection.config;
  std::string text = fmt::format("{}, by {}", config.shards, NameOf(config.partitioning));
  if (collection.centroids > 0) text += ", with " + Counted(collection.centroids, "centroid");
  if (LacksCentroids(collection)) text += " (by id until centroids are learned)";
  return text;
}

void PrintSettings(const api::CollectionInfo& collection) {
  const api::CollectionConfig& config = collection.config;
  Table table({"", ""});
  table.Add({"name", collection.name});
  if (!collection.aliases.empty()) table.Add({"aliases", AliasesText(collection)});
  table.Add({"points", Grouped(collection.points)});
  table.Add({"vectors", fmt::format("{} x {}", config.dimension, NameOf(config.element_type))});
  table.Add({"metric", NameOf(config.metric)});
  table.Add({"ids", NameOf(config.id_type)});
  table.Add({"shards", ShardsText(collection)});
  if (config.shards > 1 && collection.points > 0) {
    table.Add({"balance",
               fmt::format("the largest shard has {:.2f} times the mean", collection.imbalance)});
  }
  if (collection.__isset.measured_recall) {
    table.Add({"recall", fmt::format("{:.3f} measured, for a target of {:.3f}",
                                     collection.measured_recall, collection.target_recall)});
  }
  table.Add({"replicas", std::to_string(config.replicas)});
  table.Add({"memory", BudgetText(config.memory)});
  table.Print();
}

void PrintShards(const api::CollectionInfo& collection, const Nodes& nodes) {
  Table table(
      {">SHARD", ">POINTS", "NODE", ">SEGMENTS", ">BUFFERED", ">DEAD ROWS", ">DISK", "STATE"});
  for (const api::ShardInfo& shard : collection.shards) {
    for (const api::ReplicaInfo& replica : shard.replicas) {
      table.Add({std::to_string(shard.shard), Grouped(shard.points), replica.node_address,
                 Grouped(replica.segments), Grouped(replica.buffered_points),
                 Grouped(replica.dead_rows), SizeText(replica.disk_bytes),
                 StateText(replica, nodes)});
    }
  }
  PrintLine("\n" + table.ToString());
}

// Formats a cache's size with the share of the shard's points that it covers: "1.2 MiB (85%)".
std::string CacheText(std::int64_t bytes, std::int64_t points, std::int64_t shard_points) {
  if (points == 0 || shard_points == 0) return "-";
  // Cap the share, since dead rows are cached too and could take it past 100%.
  return fmt::format("{} ({:.3g}%)", SizeText(bytes),
                     std::min(100.0 * points / shard_points, 100.0));
}

void PrintMemoryPlans(const api::CollectionInfo& collection) {
  Table table({">SHARD", ">BUDGET", ">USED", "CODES", ">IDS", ">NAVIGATION", ">GRAPH CACHE",
               ">VECTOR CACHE", ">DEGREE"});
  bool any = false;
  for (const api::ShardInfo& shard : collection.shards) {
    for (const api::ReplicaInfo& replica : shard.replicas) {
      if (!replica.__isset.memory || !replica.in_sync) continue;
      const api::MemoryPlan& plan = replica.memory;
      const std::string codes = plan.code_bytes == 0
                                    ? "-"
                                    : fmt::format("{} ({}, {} B each)", SizeText(plan.code_bytes),
                                                  plan.quantizer, plan.code_bytes_per_vector);
      table.Add({std::to_string(shard.shard), SizeText(plan.budget_bytes),
                 SizeText(plan.used_bytes), codes, SizeText(plan.id_bytes),
                 CacheText(plan.navigation_bytes, plan.navigation_points, shard.points),
                 CacheText(plan.graph_cache_bytes, plan.graph_cache_points, shard.points),
                 CacheText(plan.vector_cache_bytes, plan.vector_cache_points, shard.points),
                 std::to_string(plan.graph_degree)});
      any = true;
      break;  // The budget is for one replica of each shard.
    }
  }
  if (any) PrintLine("\nMemory plan (and the share of points covered):\n" + table.ToString());
}

Status Create(Client& client, const std::string& name, const api::CollectionConfig& config) {
  ASSIGN_OR_RETURN(const api::CollectionInfo created, client.CreateCollection(name, config));
  if (FLAGS_json) {
    ToJson(created).Print();
  } else {
    PrintSettings(created);
  }
  return {};
}

Status List(Client& client) {
  ASSIGN_OR_RETURN(const auto collections, client.ListCollections());
  Table table({"NAME", ">POINTS", ">DIM", "TYPE", "METRIC", ">SHARDS", ">REPLICAS", ">MEMORY"});
  for (const api::CollectionInfo& collection : collections) {
    const api::CollectionConfig& config = collection.config;
    if (FLAGS_json) ToJson(collection).Print();
    table.Add({collection.name, Grouped(collection.points), std::to_string(config.dimension),
               NameOf(config.element_type), NameOf(config.metric), std::to_string(config.shards),
               std::to_string(config.replicas), BudgetText(config.memory)});
  }
  if (!FLAGS_json) table.Print();
  return {};
}

Status Describe(Client& client, const std::string& name) {
  ASSIGN_OR_RETURN(const api::CollectionInfo collection, client.DescribeCollection(name));
  if (FLAGS_json) {
    ToJson(collection).Print();
  } else {
    ASSIGN_OR_RETURN(const api::ClusterStatusReply status, client.ClusterStatus());
    PrintSettings(collection);
    PrintShards(collection, status.nodes);
    PrintMemoryPlans(collection);
  }
  return {};
}

Status ConfirmDrop(Client& client, const std::string& name) {
  if (!ShouldConfirm()) return {};
  ASSIGN_OR_RETURN(const api::CollectionInfo collection, client.DescribeCollection(name));
  // The name is an alias. The cluster refuses to drop that, so there is nothing to confirm.
  if (collection.name != name) return {};
  const std::string points = Counted(collection.points, "point");
  if (Confirm(fmt::format("Drop {} and its {}? This cannot be undone.", name, points))) return {};
  return Error(Code::kCancelled, "{} was not dropped", name);
}

Status Drop(Client& client, const std::string& name) {
  RETURN_IF_ERROR(ConfirmDrop(client, name));
  RETURN_IF_ERROR(client.DropCollection(name));
  PrintLine(FLAGS_json ? JsonObject().Add("dropped", name).ToString()
                       : fmt::format("Dropped {}.", Printable(name)));
  return {};
}

}  // namespace

Result<Action> PrepareCreate(const Operands& operands) {
  if (!Given("dim")) return Status(Code::kInvalidArgument, "give the dimension with --dim D");
  ASSIGN_OR_RETURN(const api::CollectionConfig config, ConfigFromFlags());
  return WithClient([=](Client& client) { return Create(client, operands[0], config); });
}

Result<Action> PrepareList(const Operands& /*operands*/) { return WithClient(List); }

Result<Action> PrepareDescribe(const Operands& operands) {
  return WithClient([=](Client& client) { return Describe(client, operands[0]); });
}

Result<Action> PrepareDrop(const Operands& operands) {
  return WithClient([=](Client& client) { return Drop(client, operands[0]); });
}

}  // namespace gorgeous::command
