// The commands get, delete and count.

#include <set>

#include "thrift/api_json.h"
#include "tools/command/commands.h"
#include "tools/command/connection.h"
#include "tools/command/point_text.h"
#include "tools/command/request_flags.h"
#include "tools/output/table.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

constexpr std::size_t kShownElements = 4;
constexpr std::size_t kNamedMissingIds = 10;

// The operands after the collection's name.
Result<std::vector<api::PointId>> IdOperands(Client& client, const Operands& operands) {
  ASSIGN_OR_RETURN(const api::CollectionInfo collection, client.DescribeCollection(operands[0]));
  return ParseIds(collection.config, std::span(operands).subspan(1));
}

std::string VectorText(const std::vector<float>& vector) {
  std::string text;
  for (std::size_t i = 0; i < std::min(vector.size(), kShownElements); ++i) {
    text += fmt::format("{}{}", i == 0 ? "" : ", ", vector[i]);
  }
  return vector.empty() ? "-" : "[" + text + (vector.size() > kShownElements ? ", ...]" : "]");
}

Status PrintPoints(const api::Points& points) {
  if (points.ids.empty()) return {};
  output::Table table({IdHeading(points.ids.front()), "VECTOR", "PAYLOAD"});
  RETURN_IF_ERROR(ForEachPoint(points, [&](const auto& id, const auto& vector, auto payload) {
    if (FLAGS_json) PointJson(id, vector, payload).Print();
    if (!FLAGS_json) table.Add({IdText(id), VectorText(vector), std::string(payload)});
    return Status();
  }));
  if (!FLAGS_json) table.Print();
  return {};
}

Status CheckAllFound(const api::GetPointsRequest& request, const api::Points& found) {
  std::set<std::string> seen;
  for (const api::PointId& id : found.ids) seen.insert(IdText(id));
  std::size_t missing = 0;
  std::string named;
  for (const api::PointId& id : request.ids) {
    if (!seen.insert(IdText(id)).second || ++missing > kNamedMissingIds) continue;
    named += fmt::format("{0}{1}{2}{1}", missing == 1 ? "" : ", ", id.__isset.text ? "\"" : "",
                         IdText(id));
  }
  if (missing == 0) return {};
  if (missing > kNamedMissingIds) named += fmt::format(" and {} more", missing - kNamedMissingIds);
  return Error(Code::kNotFound, "{} has no point with the id{} {}", request.collection,
               missing == 1 ? "" : "s", named);
}

Status GetByIds(Client& client, api::GetPointsRequest request, const Operands& operands) {
  ASSIGN_OR_RETURN(request.ids, IdOperands(client, operands));
  ASSIGN_OR_RETURN(const api::Points points, client.GetPoints(request));
  RETURN_IF_ERROR(PrintPoints(points));
  return CheckAllFound(request, points);
}

Status Delete(Client& client, api::DeletePointsRequest request, const Operands& operands) {
  if (!request.__isset.filter) {
    ASSIGN_OR_RETURN(const auto ids, IdOperands(client, operands));
    request.__set_ids(ids);
  }
  ASSIGN_OR_RETURN(const std::int64_t deleted, client.DeletePoints(request));
  output::PrintLine(FLAGS_json ? JsonObject().Add("deleted", deleted).ToString()
                               : fmt::format("Deleted {}.", output::Counted(deleted, "point")));
  return {};
}

}  // namespace

Result<Action> PrepareGet(const Operands& operands) {
  ASSIGN_OR_RETURN(auto request, RequestFromFlags<api::GetPointsRequest>(operands[0]));
  request.__set_with_vectors(!FLAGS_no_vectors);
  return WithClient([=](Client& client) { return GetByIds(client, request, operands); });
}

Result<Action> PrepareDelete(const Operands& operands) {
  if (Given("filter") && !Typed("filter")) {
    return Error(Code::kInvalidArgument,
                 "delete takes a filter only from its command line, not from {}",
                 OriginOf("filter"));
  }
  if (Given("filter") == (operands.size() > 1)) {
    return Status(Code::kInvalidArgument, "give either ids or --filter EXPR");
  }
  ASSIGN_OR_RETURN(const auto request,
                   FilteredRequestFromFlags<api::DeletePointsRequest>(operands[0]));
  return WithClient([=](Client& client) { return Delete(client, request, operands); });
}

Result<Action> PrepareCount(const Operands& operands) {
  ASSIGN_OR_RETURN(const auto request,
                   FilteredRequestFromFlags<api::CountPointsRequest>(operands[0]));
  return WithClient([=](Client& client) -> Status {
    ASSIGN_OR_RETURN(const std::int64_t points, client.CountPoints(request));
    output::PrintLine(std::to_string(points));
    return {};
  });
}

}  // namespace gorgeous::command
