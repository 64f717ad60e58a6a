// The command search.

#include <algorithm>
#include <set>

#include "thrift/api_json.h"
#include "thrift/client/client.h"
#include "thrift/client/collection_pin.h"
#include "tools/command/commands.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/command/point_text.h"
#include "tools/command/queries.h"
#include "tools/command/read_flags.h"
#include "tools/command/search_flags.h"
#include "tools/output/table.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

using output::Counted;

// Few enough to finish well inside the default timeout.
constexpr std::size_t kQueriesPerRequest = 128;
constexpr std::size_t kShownPayloadBytes = 100;

void PrintTable(std::uint64_t query, const api::QueryResult& result) {
  output::PrintLine(fmt::format(
      "{}Query {}: {} read on {}{}{}", query == 0 ? "" : "\n", query,
      Counted(result.pages_read, "page"), Counted(result.shards_searched.size(), "shard"),
      result.is_partial ? ", PARTIAL" : "", result.estimated ? ", distances estimated" : ""));
  const std::vector<api::Hit>& hits = result.hits;
  const bool has_payloads =
      std::ranges::any_of(hits, [](const api::Hit& hit) { return !hit.payload.empty(); });
  output::Table table({">RANK", hits.empty() ? ">ID" : IdHeading(hits.front().id), ">DISTANCE",
                       has_payloads ? "PAYLOAD" : ""});
  for (std::size_t i = 0; i < hits.size(); ++i) {
    table.Add({std::to_string(FLAGS_offset + i + 1), IdText(hits[i].id),
               fmt::format("{}", DistanceOf(hits[i])),
               output::Shortened(hits[i].payload, kShownPayloadBytes)});
  }
  table.Print();
}

Status Search(Client& client, api::SearchRequest request) {
  if (Given("like")) {
    ASSIGN_OR_RETURN(const auto collection, client.DescribeCollection(request.collection));
    const Result<api::PointId> id = ParseId(collection.config, FLAGS_like);
    RETURN_IF_ERROR(id.status().In(OriginOf("like")));
    request.__set_like(*id);
  }
  std::set<std::int32_t> reported_shards;
  CollectionPin pin(client, request.collection);
  const auto ask = [&](std::uint64_t first_query, api::Vectors queries) -> Status {
    if (first_query == 0 && Given("queries")) {
      ASSIGN_OR_RETURN(request.collection, pin.Name());
    }
    request.queries = std::move(queries);
    const auto reply = client.Search(request);
    RETURN_IF_ERROR(InQueryFile(reply.status(), first_query));
    RETURN_IF_ERROR(pin.Verify());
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
  return Given("queries") ? ForEachQueryBatch(client, request.collection, kQueriesPerRequest, ask)
                          : ask(0, request.queries);
}

}  // namespace

Result<Action> PrepareSearch(const Operands& operands) {
  if (int{Given("queries")} + int{Given("vector")} + int{Given("like")} != 1) {
    return Status(Code::kInvalidArgument,
                  "give one of --queries FILE, --vector X,Y,... and --like ID");
  }
  for (const char* flag : {"limit", "format", "dataset", "encoding", "delimiter", "decimal",
                           "header", "skip-lines", "id-column", "vector-columns"}) {
    if (Typed(flag) && !Given("queries"))
      return Error(Code::kInvalidArgument, "--{} needs --queries FILE", flag);
  }
  RETURN_IF_ERROR(ReadOptionsFromFlags().status());
  ASSIGN_OR_RETURN(auto requests, SearchesFromFlags(operands[0]));
  if (requests.size() > 1) {
    return Status(Code::kInvalidArgument, "search takes one effort; only bench takes a list");
  }
  if (!FLAGS_no_payloads) requests[0].__set_with_payloads(true);
  if (Given("vector")) {
    ASSIGN_OR_RETURN(requests[0].queries, VectorFromFlag());
  }
  return WithClient([requests](Client& client) { return Search(client, requests[0]); });
}

}  // namespace gorgeous::command
