#include "thrift/api_json.h"

namespace gorgeous {
namespace {

JsonObject PlanJson(const api::MemoryPlan& plan) {
  return JsonObject()
      .Add("budget_bytes", plan.budget_bytes)
      .Add("used_bytes", plan.used_bytes)
      .Add("quantizer", plan.quantizer)
      .Add("code_bytes_per_vector", plan.code_bytes_per_vector)
      .Add("graph_degree", plan.graph_degree)
      .Add("code_bytes", plan.code_bytes)
      .Add("id_bytes", plan.id_bytes)
      .Add("navigation_points", plan.navigation_points)
      .Add("navigation_bytes", plan.navigation_bytes)
      .Add("graph_cache_points", plan.graph_cache_points)
      .Add("graph_cache_bytes", plan.graph_cache_bytes)
      .Add("vector_cache_points", plan.vector_cache_points)
      .Add("vector_cache_bytes", plan.vector_cache_bytes)
      .Add("table_bytes", plan.table_bytes);
}

JsonObject ShardJson(const api::ShardInfo& shard) {
  std::vector<JsonObject> replicas;
  for (const api::ReplicaInfo& replica : shard.replicas) {
    JsonObject& json = replicas.emplace_back()
                           .Add("node_id", replica.node_id)
                           .Add("node_address", replica.node_address)
                           .Add("serving", replica.serving)
                           .Add("in_sync", replica.in_sync)
                           .Add("disk_bytes", replica.disk_bytes)
                           .Add("segments", replica.segments)
                           .Add("buffered_points", replica.buffered_points)
                           .Add("dead_rows", replica.dead_rows)
                           .Add("merging", replica.merging);
    if (replica.__isset.problem) json.Add("problem", replica.problem);
    if (replica.__isset.damage) json.Add("damage", replica.damage);
    if (replica.__isset.replaces_node_id) json.Add("replaces_node_id", replica.replaces_node_id);
    if (replica.__isset.memory) json.Add("memory", PlanJson(replica.memory));
  }
  return JsonObject()
      .Add("shard", shard.shard)
      .Add("points", shard.points)
      .Add("replicas", replicas);
}

JsonObject WithId(const api::PointId& id) {
  return id.__isset.text ? JsonObject().Add("id", id.text) : JsonObject().Add("id", id.number);
}

}  // namespace

JsonObject ToJson(const api::CollectionConfig& config) {
  JsonObject memory;
  if (config.memory.__isset.share) memory.Add("share", config.memory.share);
  if (config.memory.__isset.size_bytes) memory.Add("size_bytes", config.memory.size_bytes);
  return JsonObject()
      .Add("dimension", config.dimension)
      .Add("element_type", NameOf(config.element_type))
      .Add("metric", NameOf(config.metric))
      .Add("id_type", NameOf(config.id_type))
      .Add("shards", config.shards)
      .Add("replicas", config.replicas)
      .Add("partitioning", NameOf(config.partitioning))
      .Add("memory", memory);
}

JsonObject ToJson(const api::CollectionInfo& collection) {
  JsonObject json;
  json.Add("name", collection.name)
      .Add("points", collection.points)
      .Add("config", ToJson(collection.config))
      .Add("aliases", collection.aliases)
      .Add("centroids", collection.centroids)
      .Add("imbalance", collection.imbalance)
      .Add("measured_recall", collection.__isset.measured_recall ? collection.measured_recall : NAN)
      .Add("target_recall", collection.__isset.target_recall ? collection.target_recall : NAN)
      // As text, since JavaScript would round it.
      .Add("collection_id", std::to_string(collection.collection_id));
  std::vector<JsonObject> shards;
  shards.reserve(collection.shards.size());
  for (const api::ShardInfo& shard : collection.shards) shards.push_back(ShardJson(shard));
  if (!shards.empty()) json.Add("shards", shards);
  return json;
}

JsonObject ToJson(const api::ClusterStatusReply& status) {
  std::vector<JsonObject> nodes;
  for (const api::NodeInfo& node : status.nodes) {
    nodes.emplace_back()
        .Add("node_id", node.node_id)
        .Add("address", node.address)
        .Add("live", node.live)
        .Add("drained", node.drained)
        .Add("replicas", node.replicas)
        .Add("read_method", node.read_method)
        .Add("direct_io", node.direct_io)
        .Add("warnings", node.warnings)
        .Add("memory_bytes", node.memory_bytes)
        .Add("disk_bytes", node.disk_bytes)
        .Add("version", node.version);
    if (node.__isset.disk_free_bytes) nodes.back().Add("disk_free_bytes", node.disk_free_bytes);
  }
  std::vector<JsonObject> coordinators;
  for (const api::CoordinatorInfo& coordinator : status.coordinators) {
    coordinators.emplace_back()
        .Add("address", coordinator.address)
        .Add("active", coordinator.active);
  }
  return JsonObject()
      .Add("cluster_id", status.cluster_id)
      .Add("version", status.version)
      .Add("feature_level", status.feature_level)
      .Add("collections", status.collections)
      .Add("running_jobs", status.running_jobs)
      .Add("unavailable_shards", status.unavailable_shards)
      .Add("degraded_shards", status.degraded_shards)
      .Add("catalog", status.catalog)
      .Add("catalog_outdated", status.catalog_outdated)
      .Add("coordinators", coordinators)
      .Add("warnings", status.warnings)
      .Add("nodes", nodes);
}

JsonObject ToJson(const api::Job& job) {
  JsonObject json;
  json.Add("id", job.id)
      .Add("kind", NameOf(job.kind))
      .Add("collection", job.collection)
      .Add("state", NameOf(job.state))
      .Add("step", job.step)
      .Add("progress", job.progress)
      .Add("rows", job.rows)
      .Add("started_at_ms", job.started_at_ms);
  if (job.__isset.ended_at_ms) json.Add("ended_at_ms", job.ended_at_ms);
  if (job.__isset.error_code) json.Add("error_code", NameOf(job.error_code));
  if (job.__isset.error_message) json.Add("error_message", job.error_message);
  if (job.__isset.overridden_rows) json.Add("overridden_rows", job.overridden_rows);
  return json;
}

JsonObject ToJson(const api::PromoteReplicaReply& reply) {
  return JsonObject()
      .Add("node_id", reply.node_id)
      .Add("set_aside_node_ids", reply.set_aside_node_ids);
}

JsonObject ToJson(const api::RecoverCatalogReply& reply) {
  return JsonObject()
      .Add("cluster_id", reply.cluster_id)
      .Add("from_node_id", reply.from_node_id)
      .Add("collections", reply.collections)
      .Add("missing_node_ids", reply.missing_node_ids)
      .Add("set_aside_node_ids", reply.set_aside_node_ids)
      .Add("set_aside_path", reply.set_aside_path);
}

JsonObject ToJson(const api::QueryResult& result) {
  std::vector<JsonObject> hits;
  for (const api::Hit& hit : result.hits) {
    JsonObject& json = hits.emplace_back(WithId(hit.id)).Add("distance", DistanceOf(hit));
    if (!hit.payload.empty()) json.Add("payload", RawJson{hit.payload});
  }
  JsonObject json;
  json.Add("hits", hits)
      .Add("pages_read", result.pages_read)
      .Add("shards_searched", result.shards_searched.size())
      .Add("partial", result.is_partial);
  if (result.estimated) json.Add("estimated", true);
  return json;
}

JsonObject PointJson(const api::PointId& id, const std::vector<float>& vector,
                     std::string_view payload) {
  JsonObject json = WithId(id);
  if (!vector.empty()) json.Add("vector", vector);
  if (!payload.empty()) json.Add("payload", RawJson{payload});
  if (payload.empty() && vector.empty()) json.Add("payload", RawJson{"null"});
  return json;
}

}  // namespace gorgeous
