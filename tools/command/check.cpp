// The command check.

#include "thrift/client/collection_pin.h"
#include "tools/command/api_text.h"
#include "tools/command/commands.h"
#include "tools/command/connection.h"
#include "tools/command/request_flags.h"
#include "tools/output/progress.h"
#include "tools/output/table.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

// The only warning of a node that check reports. The others are about its speed, or come up again
// when its shards are checked.
constexpr std::string_view kStrayWarning = "replicas that belong to no collection";

struct CheckedShard {
  std::string collection;
  std::int32_t shard = 0;
  api::CheckShardReply reply;
};

struct Findings {
  // Each starts with the server or the shard that it concerns.
  std::vector<std::string> problems;
  std::vector<std::string> repairs;
  std::vector<CheckedShard> shards;
};

// Whether the error would recur for every part of the check, and so ends it. Any other is reported
// as a problem, and the check goes on.
bool EndsCheck(const Status& error) {
  return error.code() == Code::kUnauthenticated || error.code() == Code::kPermissionDenied;
}

std::string PlaceOf(const api::NodeInfo& node) {
  return fmt::format("node {} at {}", node.node_id, node.address);
}

Status CheckOneServer(Client& client, const api::CheckServerRequest& request,
                      const std::string& place, Findings& findings) {
  const Result<api::CheckServerReply> reply = client.CheckServer(request);
  if (EndsCheck(reply.status())) return reply.status();
  if (!reply.ok()) {
    findings.problems.push_back(place + " cannot be checked: " + reply.status().message());
    return {};
  }
  const std::string start = place + ": ";
  for (const std::string& problem : reply->problems) findings.problems.push_back(start + problem);
  for (const std::string& repair : reply->repairs) findings.repairs.push_back(start + repair);
  return {};
}

Status CheckServers(Client& client, const api::ClusterStatusReply& status,
                    const api::CheckShardRequest& timed, Findings& findings) {
  api::CheckServerRequest request;
  if (timed.__isset.timeout_ms) request.__set_timeout_ms(timed.timeout_ms);
  RETURN_IF_ERROR(CheckOneServer(client, request, "the coordinator", findings));
  for (const api::NodeInfo& node : status.nodes) {
    request.__set_node(node.node_id);
    if (node.live) RETURN_IF_ERROR(CheckOneServer(client, request, PlaceOf(node), findings));
  }
  return {};
}

void CheckMembers(const api::ClusterStatusReply& status, Findings& findings) {
  for (const api::NodeInfo& node : status.nodes) {
    if (!node.live && IsRetired(node)) continue;
    const std::string place = PlaceOf(node);
    if (!node.live) {
      findings.problems.push_back(
          fmt::format("{} is down, and holds {}: start it again, or drain it", place,
                      output::Counted(node.replicas, "replica")));
    }
    for (const std::string& warning : node.warnings) {
      if (!warning.starts_with(kStrayWarning)) continue;
      findings.problems.push_back(
          fmt::format("{}: {}; the catalog does not know them, so they take up disk space and are "
                      "never searched",
                      place, warning));
    }
  }
}

// Whether the shard was dropped, or resharded away, since the check began.
bool IsGone(Client& client, const api::CheckShardRequest& request) {
  const auto collection = client.DescribeCollection(request.collection);
  if (!collection.ok()) return collection.status().code() == Code::kNotFound;
  return request.shard >= collection->config.shards;
}

Status CheckOneShard(Client& client, const api::CheckShardRequest& request, Findings& findings) {
  const Result<api::CheckShardReply> reply = client.CheckShard(request);
  if (EndsCheck(reply.status())) return reply.status();
  if (!reply.ok() && !reply.status().retryable() && IsGone(client, request)) return {};
  CheckedShard checked{.collection = request.collection, .shard = request.shard};
  if (reply.ok()) {
    checked.reply = *reply;
  } else {
    checked.reply.problems.push_back("cannot be checked: " + reply.status().message());
  }
  for (const std::string& problem : checked.reply.problems) {
    findings.problems.push_back(
        fmt::format("{}, shard {}: {}", request.collection, request.shard, problem));
  }
  findings.shards.push_back(std::move(checked));
  return {};
}

// `request` names one collection, or none for the whole cluster.
Result<Findings> Examine(Client& client, api::CheckShardRequest request) {
  Findings findings;
  std::vector<api::CollectionInfo> collections;
  std::optional<api::ClusterStatusReply> status;
  if (request.collection.empty()) {
    ASSIGN_OR_RETURN(status, client.ClusterStatus());
    CheckMembers(*status, findings);
    ASSIGN_OR_RETURN(collections, client.ListCollections());
  } else {
    ASSIGN_OR_RETURN(collections.emplace_back(), client.DescribeCollection(request.collection));
  }
  double shards = 0;
  for (const api::CollectionInfo& collection : collections) shards += collection.config.shards;
  output::Progress progress;
  for (const api::CollectionInfo& collection : collections) {
    request.collection = collection.name;
    for (request.shard = 0; request.shard < collection.config.shards; ++request.shard) {
      progress.Show(fmt::format("checking {}, shard {}", collection.name, request.shard),
                    findings.shards.size() / shards);
      RETURN_IF_ERROR(CheckOneShard(client, request, findings));
    }
  }
  if (!status) RETURN_IF_ERROR(CollectionPin(client, collections.front()).Verify());
  // Servers come last, since a node that finds its database damaged stops for a moment to replace
  // it.
  if (status) RETURN_IF_ERROR(CheckServers(client, *status, request, findings));
  return findings;
}

void PrintFindingsAsJson(const Findings& findings) {
  std::vector<JsonObject> shards;
  for (const CheckedShard& checked : findings.shards) {
    shards.emplace_back()
        .Add("collection", checked.collection)
        .Add("shard", checked.shard)
        .Add("points", checked.reply.points)
        .Add("verified_bytes", checked.reply.verified_bytes)
        .Add("problems", checked.reply.problems);
  }
  JsonObject()
      .Add("ok", findings.problems.empty())
      .Add("problems", findings.problems)
      .Add("repairs", findings.repairs)
      .Add("shards", shards)
      .Print();
}

void PrintFindings(const Findings& findings) {
  output::Table table({"COLLECTION", ">SHARD", ">POINTS", ">VERIFIED", "STATE"});
  for (const CheckedShard& checked : findings.shards) {
    const api::CheckShardReply& reply = checked.reply;
    table.Add(
        {checked.collection, std::to_string(checked.shard), output::Grouped(reply.points),
         SizeText(reply.verified_bytes),
         reply.problems.empty() ? "sound" : output::Counted(reply.problems.size(), "problem")});
  }
  if (!findings.shards.empty()) output::PrintLine(table.ToString() + "\n");
  for (const std::string& repair : findings.repairs) {
    output::PrintLine("Repaired: " + output::Printable(repair));
  }
  for (const std::string& problem : findings.problems) {
    output::PrintLine(output::Printable(problem));
  }
  if (findings.problems.empty()) output::PrintLine("Nothing is wrong.");
}

}  // namespace

Result<Action> PrepareCheck(const Operands& operands) {
  const std::string name = operands.empty() ? "" : operands[0];
  ASSIGN_OR_RETURN(const auto request,
                   RequestFromFlags<api::CheckShardRequest>(name, kMaxCheckTimeoutMs));
  return WithClient([request](Client& client) -> Status {
    ASSIGN_OR_RETURN(const Findings findings, Examine(client, request));
    if (FLAGS_json) PrintFindingsAsJson(findings);
    if (!FLAGS_json) PrintFindings(findings);
    if (findings.problems.empty()) return {};
    return Error(Code::kCorruption, "found {}",
                 output::Counted(findings.problems.size(), "problem"));
  });
}

}  // namespace gorgeous::command
