#include "coordinator/frontend/rest/replies.h"

#include <algorithm>
#include <map>
#include <vector>

#include "common/rpc/quote.h"
#include "thrift/api_json.h"
#include "thrift/vectors.h"

namespace gorgeous::coordinator::rest {
namespace {

using http::JsonResponse;

// For the estimates: the JSON of a hit, a point or a backup's part, without the text that it
// holds; that of a collection or a replica; and that of one byte of a vector.
constexpr std::size_t kJsonBytesPerItem = 48;
constexpr std::size_t kJsonBytesPerDescription = 512;
constexpr std::size_t kJsonBytesPerVectorByte = 4;

template <typename Value>
std::vector<JsonObject> ListOf(const std::vector<Value>& values) {
  std::vector<JsonObject> list;
  list.reserve(values.size());
  for (const Value& value : values) list.push_back(ToJson(value));
  return list;
}

// {"points": […]}, followed by the members of `others`. The list can take tens of megabytes, so it
// is written straight into the body, where a JsonObject would copy it several times.
Rendered PointsResponse(const api::Points& points, const JsonObject& others = {}) {
  VectorsView vectors;
  std::vector<float> vector;
  if (points.__isset.vectors && !points.ids.empty()) {
    ASSIGN_OR_RETURN(vectors, VectorsView::Of(points.vectors, points.vectors.dimension));
    vector.resize(points.vectors.dimension);
  }
  http::Response response{.content_type = http::kJsonType, .body = R"({"points": [)"};
  for (std::size_t i = 0; i < points.ids.size(); ++i) {
    if (!vector.empty()) vectors.ToFloats(i, vector);
    if (i > 0) response.body += ", ";
    const std::string_view payload =
        i < points.payloads.size() ? points.payloads[i] : std::string_view();
    response.body += PointJson(points.ids[i], vector, payload).ToString();
  }
  const std::string tail = others.ToString();
  response.body.append(tail == "{}" ? "]" : "], ").append(tail, 1).append("\n");
  return response;
}

std::size_t EstimatePointsBytes(const api::Points& points) {
  std::size_t bytes = points.vectors.data.size() * kJsonBytesPerVectorByte;
  for (const api::PointId& id : points.ids) bytes += kJsonBytesPerItem + id.text.size();
  for (const std::string& payload : points.payloads) bytes += payload.size();
  return bytes;
}

JsonObject AliasJson(std::string_view alias, std::string_view collection) {
  return JsonObject().Add("alias", alias).Add("collection", collection);
}

}  // namespace

Rendered RenderJob(const api::Job& job) { return JsonResponse(ToJson(job)); }

// Collections and aliases.

Rendered Render(const api::CreateCollectionReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(ToJson(reply.collection));
}

Rendered Render(const api::DescribeCollectionReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(ToJson(reply.collection));
}

Rendered Render(const api::ListCollectionsReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(JsonObject().Add("collections", ListOf(reply.collections)));
}

Rendered Render(const api::DropCollectionReply& /*reply*/, const ReplyContext& context) {
  return JsonResponse(JsonObject().Add("dropped", context.path_value));
}

Rendered Render(const api::SetAliasReply& reply, const ReplyContext& context) {
  JsonObject json = context.echo;
  if (reply.__isset.previous) json.Add("previous", reply.previous);
  return JsonResponse(json);
}

Rendered Render(const api::DropAliasReply& /*reply*/, const ReplyContext& context) {
  return JsonResponse(JsonObject().Add("dropped", context.path_value));
}

Rendered RenderAliases(const api::ListCollectionsReply& reply, const ReplyContext& /*context*/) {
  std::map<std::string_view, std::string_view> sorted;
  for (const api::CollectionInfo& collection : reply.collections) {
    for (const std::string& alias : collection.aliases) sorted[alias] = collection.name;
  }
  std::vector<JsonObject> aliases;
  aliases.reserve(sorted.size());
  for (const auto& [alias, collection] : sorted) aliases.push_back(AliasJson(alias, collection));
  return JsonResponse(JsonObject().Add("aliases", aliases));
}

Rendered RenderAlias(const api::ListCollectionsReply& reply, const ReplyContext& context) {
  const std::string& alias = context.path_value;
  for (const api::CollectionInfo& collection : reply.collections) {
    if (std::ranges::count(collection.aliases, alias) == 0) continue;
    return JsonResponse(AliasJson(alias, collection.name));
  }
  return Error(Code::kNotFound, "there is no alias {}", rpc::Quote(alias));
}

// Points.

Rendered Render(const api::UpsertPointsReply& /*reply*/, const ReplyContext& context) {
  return JsonResponse(context.echo);
}

Rendered Render(const api::SetPayloadsReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(JsonObject().Add("updated", reply.updated));
}

Rendered Render(const api::DeletePointsReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(JsonObject().Add("deleted", reply.deleted));
}

Rendered Render(const api::GetPointsReply& reply, const ReplyContext& /*context*/) {
  return PointsResponse(reply.points);
}

Rendered Render(const api::ScrollPointsReply& reply, const ReplyContext& /*context*/) {
  JsonObject others;
  if (reply.next_after.__isset.text) others.Add("next_after", reply.next_after.text);
  if (reply.next_after.__isset.number) others.Add("next_after", reply.next_after.number);
  others.Add("collection_id", std::to_string(reply.collection_id));
  return PointsResponse(reply.points, others);
}

Rendered Render(const api::CountPointsReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(JsonObject().Add("count", reply.points));
}

Rendered Render(const api::SearchReply& reply, const ReplyContext& context) {
  JsonObject json = context.is_batch ? JsonObject().Add("results", ListOf(reply.results))
                                     : ToJson(reply.results.at(0));
  std::vector<JsonObject> failures;
  for (const api::ShardFailure& failure : reply.failures) {
    failures.emplace_back()
        .Add("shard", failure.shard)
        .Add("code", NameOf(failure.code))
        .Add("message", failure.message);
  }
  if (!failures.empty()) json.Add("failures", failures);
  return JsonResponse(json);
}

// Jobs.

Rendered Render(const api::BeginImportReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(ToJson(reply.job).Add("config", ToJson(reply.config)));
}

Rendered Render(const api::ImportBatchReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(JsonObject().Add("rows", reply.rows));
}

// The ids of a collection and of its parts are random 64-bit numbers, which JavaScript would
// round, so they are written as text.
Rendered Render(const api::BeginBackupReply& reply, const ReplyContext& /*context*/) {
  std::vector<JsonObject> parts;
  for (const api::BackupPart& part : reply.parts) {
    parts.emplace_back()
        .Add("id", std::to_string(part.id))
        .Add("rows", part.rows)
        .Add("points", part.points);
  }
  return JsonResponse(ToJson(reply.job)
                          .Add("collection_id", std::to_string(reply.collection_id))
                          .Add("config", ToJson(reply.config))
                          .Add("taken_at_ms", reply.taken_at_ms)
                          .Add("parts", parts));
}

// The bitmap of live rows becomes text with a character for each row, such as "1101".
Rendered Render(const api::ReadBackupReply& reply, const ReplyContext& /*context*/) {
  std::string live(reply.rows, '0');
  for (std::size_t row = 0; row < live.size(); ++row) {
    if ((reply.live.at(row / 8) >> row % 8 & 1) != 0) live[row] = '1';
  }
  const JsonObject json = JsonObject().Add("rows", reply.rows).Add("live", live);
  if (!reply.__isset.points) return JsonResponse(json);
  return PointsResponse(reply.points, json);
}

Rendered Render(const api::ListJobsReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(JsonObject().Add("jobs", ListOf(reply.jobs)));
}

// The cluster.

Rendered Render(const api::ClusterStatusReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(ToJson(reply));
}

Rendered Render(const api::UndrainNodeReply& /*reply*/, const ReplyContext& context) {
  return JsonResponse(JsonObject().Add("undrained", context.path_value));
}

Rendered Render(const api::CheckShardReply& reply, const ReplyContext& context) {
  return JsonResponse(JsonObject(context.echo)
                          .Add("points", reply.points)
                          .Add("verified_bytes", reply.verified_bytes)
                          .Add("problems", reply.problems));
}

Rendered Render(const api::CheckServerReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(JsonObject()
                          .Add("verified_bytes", reply.verified_bytes)
                          .Add("problems", reply.problems)
                          .Add("repairs", reply.repairs));
}

Rendered Render(const api::PromoteReplicaReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(ToJson(reply));
}

Rendered Render(const api::RecoverCatalogReply& reply, const ReplyContext& /*context*/) {
  return JsonResponse(ToJson(reply));
}

// Estimates.

std::size_t EstimateJsonBytes(const api::DescribeCollectionReply& reply) {
  std::size_t replicas = 0;
  for (const api::ShardInfo& shard : reply.collection.shards) replicas += shard.replicas.size();
  return replicas * kJsonBytesPerDescription;
}

std::size_t EstimateJsonBytes(const api::ListCollectionsReply& reply) {
  return reply.collections.size() * kJsonBytesPerDescription;
}

std::size_t EstimateJsonBytes(const api::GetPointsReply& reply) {
  return EstimatePointsBytes(reply.points);
}

std::size_t EstimateJsonBytes(const api::ScrollPointsReply& reply) {
  return EstimatePointsBytes(reply.points);
}

std::size_t EstimateJsonBytes(const api::SearchReply& reply) {
  std::size_t bytes = 0;
  for (const api::QueryResult& result : reply.results) {
    for (const api::Hit& hit : result.hits) {
      bytes += kJsonBytesPerItem + hit.id.text.size() + hit.payload.size();
    }
  }
  return bytes;
}

std::size_t EstimateJsonBytes(const api::BeginBackupReply& reply) {
  return reply.parts.size() * kJsonBytesPerItem;
}

std::size_t EstimateJsonBytes(const api::ReadBackupReply& reply) {
  return reply.rows + EstimatePointsBytes(reply.points);
}

}  // namespace gorgeous::coordinator::rest
