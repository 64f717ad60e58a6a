// The command search.

#include <set>

#include "thrift/api_json.h"
#include "thrift/client/client.h"
#include "tools/command/commands.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/command/queries.h"
#include "tools/command/search_flags.h"
#include "tools/output/table.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

using output::Counted;

// Few enough to finish well inside the default timeout.
constexpr std::size_t kQueriesPerRequest = 128;

void PrintTable(std::uint64_t query, const api::QueryResult& result) {
  output::PrintLine(fmt::format(
      "{}Query {}: {} read on {}{}{}", query == 0 ? "" : "\n", query,
      Counted(result.pages_read, "page"), Counted(result.shards_searched.size(), "shard"),
      result.is_partial ? ", PARTIAL" : "", result.estimated ? ", distances estimated" : ""));
  output::Table table({">RANK", ">ID", ">DISTANCE"});
  for (std::size_t i = 0; i < result.hits.size(); ++i) {
    table.Add({std::to_string(i + 1), std::to_string(result.hits[i].id.number),
               fmt::format("{}", DistanceOf(result.hits[i]))});
  }
  table.Print();
}

Status Search(Client& client, api::SearchRequest request) {
  std::set<std::int32_t> reported_shards;
  const auto ask = [&](std::uint64_t first_query, api::Vectors queries) -> Status {
    request.queries = std::move(queries);
    const auto reply = client.Search(request);
    RETURN_IF_ERROR(InQueryFile(reply.status(), first_query));
    for (const api::ShardFailure& failure : reply->failures) {
      if (!reported_shards.insert(failure.shard).second) continue;
      output::PrintNote("warning: results are partial: " + failure.message);
    }
    for (std::size_t i = 0; i < reply->results.size(); ++i) {
      if (FLAGS_json) ToJson(reply->results[i]).Print();
      if (!FLAGS_json) PrintTable(first_query + i, reply->results[i]);
    }
    return {};
  };
  return Given("vector") ? ask(0, request.queries) : ForEachQueryBatch(kQueriesPerRequest, ask);
}

}  // namespace

Result<Action> PrepareSearch(const Operands& operands) {
  if (Given("queries") == Given("vector")) {
    return Status(Code::kInvalidArgument, "give either --queries FILE or --vector X,Y,...");
  }
  ASSIGN_OR_RETURN(auto requests, SearchesFromFlags(operands[0]));
  if (requests.size() > 1) {
    return Status(Code::kInvalidArgument, "search takes one effort; only bench takes a list");
  }
  if (Given("vector")) {
    ASSIGN_OR_RETURN(requests[0].queries, VectorFromFlag());
  }
  return WithClient([requests](Client& client) { return Search(client, requests[0]); });
}

}  // namespace gorgeous::command
