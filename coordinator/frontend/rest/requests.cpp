#include "coordinator/frontend/rest/requests.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <map>
#include <utility>

#include "common/points/json_cursor.h"
#include "common/points/payload.h"
#include "common/points/text.h"
#include "common/rpc/quote.h"
#include "coordinator/frontend/rest/limits.h"
#include "thrift/api_json.h"
#include "thrift/api_limits.h"
#include "thrift/backup_limits.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator::rest {
namespace {

// Returns nothing unless all of `text` is a number that fits.
template <typename Number>
std::optional<Number> NumberIn(std::string_view text) {
  const char* const end = text.data() + text.size();
  Number number = 0;
  const std::from_chars_result parsed = std::from_chars(text.data(), end, number);
  if (parsed.ec != std::errc() || parsed.ptr != end) return std::nullopt;
  return number;
}

Status CheckUtf8(std::string_view what, std::string_view text) {
  if (points::Utf8PrefixBytes(text) == text.size()) return {};
  return Error(Code::kInvalidArgument, "{} is not UTF-8: {}", what, rpc::Quote(text));
}

std::int64_t JobIdInPath(RequestInput& in) {
  if (const auto id = NumberIn<std::int64_t>(in.path_value())) return *id;
  in.body().Fail(Error(Code::kInvalidArgument,
                       "the job's id in the path must be a whole number of 64 bits, not {}",
                       rpc::Quote(in.path_value())));
  return 0;
}

// Reads the name of a value of one of the IDL's enums, as replies write it. `values` is the table
// that Thrift generates for the enum. `synonym` is another name for its first value.
template <typename Enum>
Enum ReadChoice(JsonReader& json, const std::map<int, const char*>& values,
                std::optional<std::string_view> synonym = {}) {
  const std::string given = json.ReadString();
  const auto first = static_cast<Enum>(values.begin()->first);
  if (given == synonym) return first;
  std::string names;
  for (const auto& entry : values) {
    const auto value = static_cast<Enum>(entry.first);
    if (NameOf(value) == given) return value;
    names.append(names.empty() ? "" : ", ").append(NameOf(value));
  }
  json.FailHere(fmt::format("is {}, but must be one of {}", rpc::Quote(given), names));
  return first;
}

// Takes the object that replies have, or the text that the command's --memory takes.
api::MemoryBudget ReadMemory(JsonReader& json) {
  constexpr std::string_view kExpected = R"(a budget, like "20%", "4GiB" or {"share": 0.2})";
  api::MemoryBudget budget;
  if (!json.NextIsString()) {
    for (Members key(json, kExpected); key.Next();) {
      if (key.Optional("share")) budget.__set_share(json.ReadDouble());
      if (key.Optional("size_bytes")) budget.__set_size_bytes(json.ReadInt64());
    }
    return budget;
  }
  const std::string text = json.ReadString();
  if (const std::optional<api::MemoryBudget> parsed = ParseMemoryBudget(text)) return *parsed;
  json.FailHere(fmt::format("is {}, but must be {}", rpc::Quote(text), kExpected));
  return budget;
}

// `timeout_ms`, or `timeout` in seconds as the command and the Python client take it.
template <typename Request>
void ReadTimeoutKeys(Members& key, JsonReader& json, Request& request) {
  if (!key.Optional("timeout_ms", "timeout")) return;
  if (key.Is("timeout_ms")) return request.__set_timeout_ms(json.ReadInt32());
  const double milliseconds = std::ceil(json.ReadDouble() * 1000);
  if (milliseconds >= 1 && milliseconds <= INT32_MAX)
    return request.__set_timeout_ms(static_cast<std::int32_t>(milliseconds));
  json.FailHere("must be a number of seconds above 0, and within the limit of \"timeout_ms\"");
}

// The keys that say how a collection is spread over nodes, which a config and a reshard share.
template <typename Target>
void ReadShardingKeys(Members& key, JsonReader& json, Target& target) {
  if (key.Optional("shards")) target.__set_shards(json.ReadInt32());
  if (key.Optional("replicas")) target.__set_replicas(json.ReadInt32());
  if (key.Optional("partitioning", "partition"))
    target.__set_partitioning(
        ReadChoice<api::Partitioning::type>(json, api::_Partitioning_VALUES_TO_NAMES));
}

// An import into a collection that exists may leave the dimension out.
api::CollectionConfig ReadConfig(JsonReader& json, bool needs_dimension) {
  api::CollectionConfig config;
  for (Members key(json); key.Next();) {
    if (needs_dimension ? key.Required("dimension", "dim") : key.Optional("dimension", "dim")) {
      config.dimension = json.ReadInt32();
    }
    if (key.Optional("element_type", "type"))
      config.__set_element_type(
          ReadChoice<api::ElementType::type>(json, api::_ElementType_VALUES_TO_NAMES));
    if (key.Optional("metric"))
      config.__set_metric(ReadChoice<api::Metric::type>(json, api::_Metric_VALUES_TO_NAMES));
    if (key.Optional("id_type", "ids"))
      config.__set_id_type(
          ReadChoice<api::IdType::type>(json, api::_IdType_VALUES_TO_NAMES, "int"));
    ReadShardingKeys(key, json, config);
    if (key.Optional("memory")) config.__set_memory(ReadMemory(json));
  }
  return config;
}

api::PointId ReadId(JsonReader& json) {
  api::PointId id;
  if (json.NextIsString()) {
    id.__set_text(json.ReadString());
  } else {
    id.__set_number(json.ReadInt64("a string or a whole number of 64 bits"));
  }
  return id;
}

// Returns true, for the caller to mark an optional field as set.
bool ReadIds(JsonReader& json, std::size_t max_ids, std::vector<api::PointId>& ids) {
  for (Items items(json, "a list of ids", max_ids); items.Next();) ids.push_back(ReadId(json));
  return true;
}

std::string_view ReadPayload(JsonReader& json) {
  return json.ReadRawObject(kMaxPayloadBytes, kMaxPayloadDepth);
}

// A null in the list stands for no payload. Returns true, as ReadIds does.
bool ReadPayloads(JsonReader& json, std::size_t max_payloads, std::vector<std::string>& payloads) {
  for (Items items(json, "a list of payloads", max_payloads); items.Next();) {
    payloads.emplace_back(json.TakeNull() ? std::string_view() : ReadPayload(json));
  }
  return true;
}

// Appends one vector as float32, which the service converts to the collection's element type. The
// first vector sets the batch's dimension.
void ReadVector(JsonReader& json, bool is_first, api::Vectors& vectors) {
  std::int32_t dimension = 0;
  for (Items items(json, "a list of numbers"); items.Next(); ++dimension) {
    const float value = json.ReadFloat();
    vectors.data.append(reinterpret_cast<const char*>(&value), sizeof(value));
  }
  if (is_first) vectors.dimension = dimension;
  if (dimension == vectors.dimension) return;
  json.FailHere(fmt::format(
      "has dimension {}, but the first vector has dimension {}: one of them does not fit",
      dimension, vectors.dimension));
}

// Returns how many it read.
std::int64_t ReadVectors(JsonReader& json, api::Vectors& vectors) {
  std::int64_t count = 0;
  for (Items items(json, "a list of vectors"); items.Next(); ++count) {
    ReadVector(json, /*is_first=*/count == 0, vectors);
  }
  if (count == 0) json.FailHere("must be a list of vectors that is not empty");
  return count;
}

void ReadPoints(JsonReader& json, api::Points& points) {
  points.__isset.vectors = points.__isset.payloads = true;
  for (Items items(json, "a list of points", kMaxPointsPerRequest); items.Next();) {
    const bool is_first = points.payloads.empty();
    std::string& payload = points.payloads.emplace_back();
    for (Members key(json); key.Next();) {
      if (key.Required("id")) points.ids.push_back(ReadId(json));
      if (key.Required("vector")) ReadVector(json, is_first, points.vectors);
      if (key.Optional("payload")) payload = ReadPayload(json);
    }
  }
}

// Drops the white space from valid JSON, and writes characters beyond ASCII as UTF-8 instead of as
// \u escapes. So the limit on a filter's parameters does not depend on the client's JSON library.
std::string Minify(std::string_view json) {
  constexpr std::size_t kEscapeBytes = 6;
  std::string minified;
  bool in_string = false;
  for (std::size_t at = 0; at < json.size();) {
    std::size_t end = at;
    while (json.substr(end).starts_with("\\u") && json.substr(end + 2, 3) > "007") {
      end += kEscapeBytes;
    }
    if (end > at) {
      points::AppendUnescaped(json.substr(at, end - at), minified);
    } else {
      end += json[at] == '\\' ? 2 : 1;
      if (json[at] == '"') in_string = !in_string;
      if (in_string || !points::IsJsonBlank(json[at])) minified += json.substr(at, end - at);
    }
    at = end;
  }
  return minified;
}

// The two keys of a filter. Call CheckFilterKeys once the object has been read.
template <typename Request>
void ReadFilterKeys(Members& key, JsonReader& json, Request& request) {
  if (key.Optional("filter")) {
    request.__isset.filter = true;
    request.filter.expression = json.ReadString();
  }
  if (key.Optional("parameters", "params")) {
    request.filter.__set_parameters(Minify(json.ReadRawObject(kMaxBodyBytes, kMaxPayloadDepth)));
  }
}

template <typename Request>
void CheckFilterKeys(JsonReader& json, const Request& request) {
  if (request.__isset.filter || !request.filter.__isset.parameters) return;
  json.Fail({Code::kInvalidArgument, R"("parameters" needs a "filter")"});
}

// Replies give a backup part's id as text, since JavaScript would round a random 64-bit number.
std::int64_t ReadRandomId(JsonReader& json, std::string_view owner) {
  const std::string expected =
      fmt::format("a {}'s id: a whole number of 64 bits, or one as text", owner);
  if (!json.NextIsString()) return json.ReadInt64(expected);
  if (const auto id = NumberIn<std::int64_t>(json.ReadString())) return *id;
  json.FailHere("must be " + expected);
  return 0;
}

template <typename Request>
void ReadSampleQueries(Members& key, JsonReader& json, Request& request) {
  if (!key.Optional("sample_queries")) return;
  request.__isset.sample_queries = true;
  ReadVectors(json, request.sample_queries);
}

}  // namespace

RequestInput::RequestInput(const http::Request& request, ReplyContext& reply_context)
    : body_(request.body.empty() ? std::string_view("{}") : request.body, kMaxFrameBytes),
      query_(request.query),
      reply_context_(reply_context) {
  if (!request.path_values.empty()) reply_context_.path_value = request.path_values.front();
  body_.Fail(CheckUtf8("the path", path_value()));
}

std::vector<http::QueryParameter> RequestInput::QueryParameters() {
  if (query_.empty()) return {};
  Result<std::vector<http::QueryParameter>> parameters = http::ParseQuery(query_);
  if (parameters.ok()) return *std::move(parameters);
  body_.Fail(parameters.status().In("in the query"));
  return {};
}

std::optional<std::string> RequestInput::QueryValue(std::string_view name) {
  known_parameters_.push_back(name);
  std::optional<std::string> value;
  for (http::QueryParameter& parameter : QueryParameters()) {
    if (parameter.name != name) continue;
    if (value) body_.Fail(Error(Code::kInvalidArgument, "the query has \"{}\" twice", name));
    body_.Fail(CheckUtf8(fmt::format("\"{}\" in the query", name), parameter.value));
    value = std::move(parameter.value);
  }
  return value;
}

Status RequestInput::Finish() {
  for (const http::QueryParameter& parameter : QueryParameters()) {
    if (std::ranges::count(known_parameters_, parameter.name) > 0) continue;
    std::string known;
    for (const std::string_view name : known_parameters_) {
      known.append(known.empty() ? "use " : ", ").append(name);
    }
    return Error(Code::kInvalidArgument, "the query has the unknown parameter {}: {}",
                 rpc::Quote(parameter.name), known.empty() ? "this route takes none" : known);
  }
  if (!body_.has_begun()) {
    for (Members no_keys(body_); no_keys.Next();) continue;
  }
  body_.ReadEnd();
  return body_.status();
}

// Collections and aliases.

void Read(RequestInput& in, api::CreateCollectionRequest& request) {
  request.name = in.path_value();
  request.config = ReadConfig(in.body(), /*needs_dimension=*/true);
}

void Read(RequestInput& in, api::DescribeCollectionRequest& request) {
  request.name = in.path_value();
}

void Read(RequestInput& /*in*/, api::ListCollectionsRequest& /*request*/) {}

void Read(RequestInput& in, api::DropCollectionRequest& request) { request.name = in.path_value(); }

void Read(RequestInput& in, api::SetAliasRequest& request) {
  request.name = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Required("collection")) request.collection = json.ReadString();
  }
  in.reply_context().echo.Add("alias", request.name).Add("collection", request.collection);
}

void Read(RequestInput& in, api::DropAliasRequest& request) { request.name = in.path_value(); }

// Points.

void Read(RequestInput& in, api::UpsertPointsRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Required("points")) ReadPoints(json, request.points);
    ReadTimeoutKeys(key, json, request);
  }
  in.reply_context().echo.Add("upserted", request.points.ids.size());
}

void Read(RequestInput& in, api::SetPayloadsRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Required("ids")) ReadIds(json, kMaxPointsPerRequest, request.ids);
    if (key.Required("payloads")) ReadPayloads(json, kMaxPointsPerRequest, request.payloads);
    ReadTimeoutKeys(key, json, request);
  }
}

void Read(RequestInput& in, api::DeletePointsRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Optional("ids")) request.__isset.ids = ReadIds(json, kMaxPointsPerRequest, request.ids);
    ReadFilterKeys(key, json, request);
    ReadTimeoutKeys(key, json, request);
  }
  CheckFilterKeys(json, request);
}

void Read(RequestInput& in, api::GetPointsRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Required("ids")) ReadIds(json, kMaxPointsPerRequest, request.ids);
    if (key.Optional("with_vectors", "no_vectors"))
      request.__set_with_vectors(json.ReadBool() == key.Is("with_vectors"));
    ReadTimeoutKeys(key, json, request);
  }
}

void Read(RequestInput& in, api::ScrollPointsRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Optional("after")) request.__set_after(ReadId(json));
    if (key.Optional("collection_id"))
      request.__set_collection_id(ReadRandomId(json, "collection"));
    if (key.Optional("limit", "page_size")) request.__set_limit(json.ReadInt32());
    ReadFilterKeys(key, json, request);
    if (key.Optional("with_vectors", "no_vectors"))
      request.__set_with_vectors(json.ReadBool() == key.Is("with_vectors"));
    ReadTimeoutKeys(key, json, request);
  }
  CheckFilterKeys(json, request);
}

void Read(RequestInput& in, api::CountPointsRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    ReadFilterKeys(key, json, request);
    ReadTimeoutKeys(key, json, request);
  }
  CheckFilterKeys(json, request);
}

void Read(RequestInput& in, api::SearchRequest& request) {
  request.collection = in.path_value();
  in.IgnoreQuery();  // Programs written for release 0.1.0 may send one.
  JsonReader& json = in.body();
  bool has_vector = false;
  std::int64_t batch_size = 0;
  for (Members key(json); key.Next();) {
    if (key.Optional("vector")) {
      has_vector = true;
      ReadVector(json, /*is_first=*/true, request.queries);
    }
    if (key.Optional("vectors", "queries")) batch_size = ReadVectors(json, request.queries);
    if (key.Optional("like")) request.__set_like(ReadId(json));
    if (key.Optional("k")) request.__set_k(json.ReadInt32());
    if (key.Optional("offset")) request.__set_offset(json.ReadInt32());
    if (key.Optional("max_distance")) request.__set_max_distance(json.ReadDouble());
    ReadFilterKeys(key, json, request);
    if (key.Optional("with_payloads", "no_payloads"))
      request.__set_with_payloads(json.ReadBool() == key.Is("with_payloads"));
    if (key.Optional("recall", "target_recall")) request.__set_target_recall(json.ReadDouble());
    if (key.Optional("queue_size")) request.__set_queue_size(json.ReadInt32());
    if (key.Optional("exact")) request.__set_exact(json.ReadBool());
    if (key.Optional("estimate_distances")) request.__set_estimate_distances(json.ReadBool());
    if (key.Optional("allow_partial")) request.__set_allow_partial(json.ReadBool());
    ReadTimeoutKeys(key, json, request);
  }
  if (int{has_vector} + int{batch_size > 0} + int{request.__isset.like} != 1) {
    json.Fail({Code::kInvalidArgument, R"(give either "vector" or "vectors" or "like")"});
  }
  CheckFilterKeys(json, request);
  if (batch_size > 1 && batch_size * request.k > kMaxJsonHits) {
    json.Fail(Error(Code::kLimitExceeded,
                    "the reply would be past the limit of {} hits: send fewer queries",
                    kMaxJsonHits));
  }
  in.reply_context().is_batch = batch_size > 0;
}

// Calls that start a job, and the further calls of an import and a backup.

void Read(RequestInput& in, api::BeginImportRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Optional("create_config")) {
      request.__set_create_config(ReadConfig(json, /*needs_dimension=*/false));
    }
    if (key.Optional("expected_rows")) request.__set_expected_rows(json.ReadInt64());
    if (key.Optional("only_if_new")) request.__set_only_if_new(json.ReadBool());
    ReadSampleQueries(key, json, request);
  }
}

void Read(RequestInput& in, api::ImportBatchRequest& request) {
  request.job_id = JobIdInPath(in);
  JsonReader& json = in.body();
  std::size_t rows = 0;
  for (Members key(json); key.Next();) {
    if (key.Required("first_row")) request.first_row = json.ReadInt64();
    if (key.Required("vectors")) rows = ReadVectors(json, request.vectors);
    if (key.Optional("ids")) request.__isset.ids = ReadIds(json, kMaxIdsPerBatch, request.ids);
    if (key.Optional("payloads")) {
      request.__isset.payloads = ReadPayloads(json, kMaxIdsPerBatch, request.payloads);
    }
  }
  // The job would refuse these too, but it fails with any batch that it refuses.
  const auto check_one_each = [&](bool given, std::string_view what, std::size_t count) {
    if (!given || count == rows) return;
    json.Fail(Error(Code::kInvalidArgument, R"(the body has {} "vectors" but {} "{}")", rows, count,
                    what));
  };
  check_one_each(request.__isset.ids, "ids", request.ids.size());
  check_one_each(request.__isset.payloads, "payloads", request.payloads.size());
}

void Read(RequestInput& in, api::FinishImportRequest& request) { request.job_id = JobIdInPath(in); }

void Read(RequestInput& in, api::BeginBackupRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (!key.Optional("known_parts")) continue;
    request.__isset.known_parts = true;
    for (Items items(json, "a list of parts' ids", kMaxBackupParts); items.Next();) {
      request.known_parts.push_back(ReadRandomId(json, "part"));
    }
  }
}

void Read(RequestInput& in, api::ReadBackupRequest& request) {
  request.job_id = JobIdInPath(in);
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Required("part_id")) request.part_id = ReadRandomId(json, "part");
    if (key.Optional("first_row")) request.first_row = json.ReadInt64();
    if (key.Optional("limit")) request.__set_limit(json.ReadInt32());
    if (key.Optional("with_points")) request.__set_with_points(json.ReadBool());
  }
}

void Read(RequestInput& in, api::FinishBackupRequest& request) { request.job_id = JobIdInPath(in); }

void Read(RequestInput& in, api::RebuildRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Optional("shard")) request.__set_shard(json.ReadInt32());
    if (key.Optional("memory")) request.__set_memory(ReadMemory(json));
    ReadSampleQueries(key, json, request);
  }
}

void Read(RequestInput& in, api::ReshardRequest& request) {
  request.collection = in.path_value();
  for (Members key(in.body()); key.Next();) ReadShardingKeys(key, in.body(), request);
}

void Read(RequestInput& in, api::MoveReplicaRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Required("shard")) request.shard = json.ReadInt32();
    if (key.Optional("from_node", "from")) request.__set_from_node(json.ReadString());
    if (key.Required("to_node", "to")) request.to_node = json.ReadString();
  }
}

void Read(RequestInput& in, api::DrainNodeRequest& request) { request.node = in.path_value(); }

void Read(RequestInput& /*in*/, api::RebalanceRequest& /*request*/) {}

// Jobs of any kind.

void Read(RequestInput& in, api::GetJobRequest& request) {
  request.job_id = JobIdInPath(in);
  const std::optional<std::string> text = in.QueryValue("wait_ms");
  if (!text) return;
  if (const auto wait_ms = NumberIn<std::int32_t>(*text)) return request.__set_wait_ms(*wait_ms);
  in.body().Fail(Error(Code::kInvalidArgument,
                       "\"wait_ms\" in the query must be a whole number of 32 bits, not {}",
                       rpc::Quote(*text)));
}

void Read(RequestInput& in, api::ListJobsRequest& request) {
  if (const auto collection = in.QueryValue("collection")) request.__set_collection(*collection);
}

void Read(RequestInput& in, api::CancelJobRequest& request) { request.job_id = JobIdInPath(in); }

// The cluster.

void Read(RequestInput& /*in*/, api::ClusterStatusRequest& /*request*/) {}

void Read(RequestInput& in, api::UndrainNodeRequest& request) { request.node = in.path_value(); }

void Read(RequestInput& in, api::CheckShardRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Required("shard")) request.shard = json.ReadInt32();
    ReadTimeoutKeys(key, json, request);
  }
  in.reply_context().echo.Add("collection", request.collection).Add("shard", request.shard);
}

void Read(RequestInput& in, api::CheckServerRequest& request) {
  // The route that checks the coordinator has no node in its path.
  if (!in.path_value().empty()) request.__set_node(in.path_value());
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    ReadTimeoutKeys(key, json, request);
  }
}

void Read(RequestInput& in, api::PromoteReplicaRequest& request) {
  request.collection = in.path_value();
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Required("shard")) request.shard = json.ReadInt32();
    if (key.Required("node")) request.node = json.ReadString();
    if (key.Optional("allow_empty")) request.__set_allow_empty(json.ReadBool());
  }
}

void Read(RequestInput& in, api::RecoverCatalogRequest& request) {
  JsonReader& json = in.body();
  for (Members key(json); key.Next();) {
    if (key.Optional("from_node", "from")) request.__set_from_node(json.ReadString());
    if (key.Optional("allow_missing_nodes")) request.__set_allow_missing_nodes(json.ReadBool());
  }
}

}  // namespace gorgeous::coordinator::rest
