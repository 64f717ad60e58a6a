#include "coordinator/frontend/search_route.h"

#include <cmath>
#include <limits>
#include <nlohmann/json.hpp>

#include "common/rpc/quote.h"
#include "coordinator/service/service.h"
#include "thrift/api_json.h"

namespace gorgeous::coordinator {
namespace {

using Json = nlohmann::json;

constexpr int kMaxJsonDepth = 8;
// JSON is made on an event loop, and takes twice the room of Thrift.
constexpr std::int64_t kMaxJsonHits = 100'000;

// The parser could tell through a callback, but then takes quadratic time over lists of objects.
bool NestsTooDeep(std::string_view json) {
  int depth = 0;
  bool in_string = false;
  for (std::size_t i = 0; i < json.size() && depth <= kMaxJsonDepth; ++i) {
    if (json[i] == '\\') {
      ++i;
    } else if (json[i] == '"') {
      in_string = !in_string;
    } else if (!in_string) {
      depth += int{json[i] == '[' || json[i] == '{'} - int{json[i] == ']' || json[i] == '}'};
    }
  }
  return depth > kMaxJsonDepth;
}

Result<Json> ParseObject(const std::string& body) {
  if (NestsTooDeep(body)) {
    return Error(Code::kLimitExceeded, "the body nests deeper than the limit of {}", kMaxJsonDepth);
  }
  try {
    Json json = Json::parse(body);
    if (json.is_object()) return {std::move(json)};
    return Status(Code::kInvalidArgument, R"(the body must be an object, like {"vector": [1, 2]})");
  } catch (const Json::parse_error& error) {
    return Error(Code::kInvalidArgument, "the body is not JSON, at byte {}", error.byte);
  } catch (const Json::exception&) {
    return Status(Code::kInvalidArgument, "the body holds a number that is out of range");
  }
}

Status AppendQuery(const Json& values, std::size_t number, api::Vectors& queries) {
  if (!values.is_array() ||
      (number > 0 && values.size() != static_cast<std::size_t>(queries.dimension))) {
    return Error(Code::kInvalidArgument, "query {} must be a list of numbers{}", number,
                 number > 0 ? ", as long as the first" : "");
  }
  queries.dimension = static_cast<std::int32_t>(values.size());
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!values[i].is_number() ||
        std::abs(values[i].get<double>()) > std::numeric_limits<float>::max()) {
      return Error(Code::kInvalidArgument, "query {}, column {}: not a number that float32 holds",
                   number, i);
    }
    const auto value = values[i].get<float>();
    queries.data.append(reinterpret_cast<const char*>(&value), sizeof(value));
  }
  return {};
}

template <typename Value>
Status SetOption(const std::string& key, const Json& json, api::SearchRequest& request,
                 void (api::SearchRequest::*set)(Value)) {
  bool fits = json.is_number();
  std::string_view kind = "a number";
  if constexpr (std::is_same_v<Value, bool>) {
    fits = json.is_boolean();
    kind = "true or false";
  } else if constexpr (std::is_integral_v<Value>) {
    fits = json.is_number_integer() &&
           std::abs(json.get<double>()) <= std::numeric_limits<Value>::max();
    kind = "a whole number of 32 bits";
  }
  if (!fits) return Error(Code::kInvalidArgument, "\"{}\" must be {}", key, kind);
  (request.*set)(json.get<Value>());
  return {};
}

Status SetLike(const Json& id, api::SearchRequest& request) {
  request.__isset.like = true;
  constexpr std::uint64_t kMaxId = std::numeric_limits<std::int64_t>::max();
  if (id.is_string()) {
    request.like.__set_text(id.get<std::string>());
  } else if (id.is_number_unsigned() ? id.get<std::uint64_t>() <= kMaxId : id.is_number_integer()) {
    request.like.__set_number(id.get<std::int64_t>());
  } else {
    return {Code::kInvalidArgument, "\"like\" must be a string or a whole number of 64 bits"};
  }
  return {};
}

Status SetMember(const std::string& key, const Json& value, api::SearchRequest& request) {
  using Search = api::SearchRequest;
  if (key == "vector") return AppendQuery(value, 0, request.queries);
  if (key == "vectors") {
    if (!value.is_array() || value.empty())
      return {Code::kInvalidArgument, "\"vectors\" must be a list of queries"};
    for (std::size_t i = 0; i < value.size(); ++i)
      RETURN_IF_ERROR(AppendQuery(value[i], i, request.queries));
    return {};
  }
  if (key == "like") return SetLike(value, request);
  if (key == "filter") {
    if (!value.is_string()) return {Code::kInvalidArgument, "\"filter\" must be a string"};
    request.__isset.filter = true;
    request.filter.expression = value.get<std::string>();
    return {};
  }
  if (key == "parameters") {
    if (!value.is_object()) return {Code::kInvalidArgument, "\"parameters\" must be an object"};
    request.filter.__set_parameters(value.dump());
    return {};
  }
  if (key == "offset") return SetOption(key, value, request, &Search::__set_offset);
  if (key == "max_distance") return SetOption(key, value, request, &Search::__set_max_distance);
  if (key == "with_payloads") return SetOption(key, value, request, &Search::__set_with_payloads);
  if (key == "k") return SetOption(key, value, request, &Search::__set_k);
  if (key == "recall") return SetOption(key, value, request, &Search::__set_target_recall);
  if (key == "queue_size") return SetOption(key, value, request, &Search::__set_queue_size);
  if (key == "exact") return SetOption(key, value, request, &Search::__set_exact);
  if (key == "estimate_distances")
    return SetOption(key, value, request, &Search::__set_estimate_distances);
  if (key == "allow_partial") return SetOption(key, value, request, &Search::__set_allow_partial);
  if (key == "timeout_ms") return SetOption(key, value, request, &Search::__set_timeout_ms);
  return Error(Code::kInvalidArgument,
               "unknown key {}: use vector, vectors, like, k, offset, max_distance, filter, "
               "parameters, with_payloads, recall, queue_size, exact, estimate_distances, "
               "allow_partial or timeout_ms",
               rpc::Quote(key));
}

Result<api::SearchRequest> RequestOf(const std::string& collection, const Json& body) {
  if (body.count("vector") + body.count("vectors") + body.count("like") != 1) {
    return Status(Code::kInvalidArgument, R"(give either "vector" or "vectors" or "like")");
  }
  if (body.contains("parameters") && !body.contains("filter")) {
    return Status(Code::kInvalidArgument, R"("parameters" needs a "filter")");
  }
  api::SearchRequest request;
  request.collection = collection;
  for (const auto& [key, value] : body.items()) RETURN_IF_ERROR(SetMember(key, value, request));
  const std::int64_t queries = body.contains("vectors") ? body["vectors"].size() : 1;
  if (queries > 1 && queries * request.k > kMaxJsonHits) {
    return Error(Code::kLimitExceeded,
                 "the reply would be past the limit of {} hits: send fewer queries", kMaxJsonHits);
  }
  return request;
}

JsonObject JsonOf(const api::SearchReply& reply, bool batch) {
  std::vector<JsonObject> results;
  results.reserve(reply.results.size());
  for (const api::QueryResult& result : reply.results) results.push_back(ToJson(result));
  JsonObject json = batch ? JsonObject().Add("results", results) : results.at(0);
  std::vector<JsonObject> failures;
  for (const api::ShardFailure& failure : reply.failures) {
    failures.emplace_back()
        .Add("shard", failure.shard)
        .Add("code", NameOf(failure.code))
        .Add("message", failure.message);
  }
  if (!failures.empty()) json.Add("failures", failures);
  return json;
}

Status StartSearch(Service& service, const http::Request& request, const http::Reply& reply) {
  ASSIGN_OR_RETURN(JsonSearch search, ParseJsonSearch(request));
  service.Search({.principal = {Role::kReader}}, std::move(search.request),
                 [reply, batch = search.is_batch](const Result<api::SearchReply>& found) {
                   if (!found.ok()) return reply(found.status());
                   reply(http::JsonResponse(JsonOf(*found, batch)));
                 });
  return {};
}

}  // namespace

Result<JsonSearch> ParseJsonSearch(const http::Request& request) {
  ASSIGN_OR_RETURN(const Json body, ParseObject(request.body));
  ASSIGN_OR_RETURN(api::SearchRequest search, RequestOf(request.name, body));
  return JsonSearch{std::move(search), body.contains("vectors")};
}

void AddSearchRoute(http::Router& router, Service& service) {
  router.Add("POST", "/v1/collections/NAME/search", Role::kReader,
             [&service](const http::Request& request, const http::Reply& reply) {
               const Status started = StartSearch(service, request, reply);
               if (!started.ok()) reply(started);
             });
}

}  // namespace gorgeous::coordinator
