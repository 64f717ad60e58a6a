#include "tests/cluster/points.h"

#include <cstring>

namespace gorgeous::test {
namespace {

std::vector<api::PointId> ApiIds(const Ids& ids) {
  std::vector<api::PointId> all;
  all.reserve(ids.size());
  for (const Id& id : ids) all.push_back(ApiId(id));
  return all;
}

Id IdFrom(const api::PointId& id) { return id.__isset.text ? Id(id.text) : Id(id.number); }

Points PointsFrom(const api::Points& points) {
  Points all;
  for (std::size_t i = 0; i < points.ids.size(); ++i) {
    float value = 0;
    if (points.__isset.vectors) {
      std::memcpy(&value, &points.vectors.data.at(i * sizeof(value)), sizeof(value));
    }
    all.push_back({IdFrom(points.ids[i]), value, points.payloads.at(i)});
  }
  return all;
}

}  // namespace

void PrintTo(const Point& point, std::ostream* out) {
  std::visit([&](const auto& id) { *out << id; }, point.id);
  *out << " at " << point.value << " " << point.payload.substr(0, 80);
}

api::CollectionConfig LineConfig(int shards, api::IdType::type id_type) {
  api::CollectionConfig config = Config({.dimension = 1}, shards);
  config.__set_id_type(id_type);
  return config;
}

api::PointId ApiId(const Id& id) {
  api::PointId out;
  if (const auto* text = std::get_if<std::string>(&id)) {
    out.__set_text(*text);
  } else {
    out.__set_number(std::get<std::int64_t>(id));
  }
  return out;
}

api::Filter FilterOf(const std::string& expression, const std::string& parameters) {
  api::Filter filter;
  filter.expression = expression;
  if (!parameters.empty()) filter.__set_parameters(parameters);
  return filter;
}

api::UpsertPointsRequest UpsertOf(const std::string& name, const Points& points) {
  api::UpsertPointsRequest request;
  request.collection = name;
  request.points.ids = ApiIds(IdsOf(points));
  std::vector<float> values;
  for (const Point& point : points) {
    values.push_back(point.value);
    request.points.payloads.push_back(point.payload);
  }
  request.points.__set_vectors(Pack(values, 1));
  request.points.__isset.payloads = true;
  request.__set_timeout_ms(120'000);
  return request;
}

Status Upsert(Client& client, const std::string& name, const Points& points) {
  return client.UpsertPoints(UpsertOf(name, points));
}

Status ImportPoints(Client& client, const std::string& name, const api::CollectionConfig& config,
                    const Points& points) {
  const api::Points rows = UpsertOf(name, points).points;
  api::ImportBatchRequest batch;
  ASSIGN_OR_RETURN(batch.job_id, BeginImport(client, name, config));
  batch.vectors = rows.vectors;
  batch.__set_ids(rows.ids);
  batch.__set_payloads(rows.payloads);
  RETURN_IF_ERROR(client.ImportBatch(batch).status());
  RETURN_IF_ERROR(client.FinishImport(batch.job_id).status());
  return client.WaitForJob(batch.job_id).status();
}

Result<std::int64_t> SetPayloads(Client& client, const std::string& name, const Ids& ids,
                                 const std::vector<std::string>& payloads) {
  api::SetPayloadsRequest request;
  request.collection = name;
  request.ids = ApiIds(ids);
  request.payloads = payloads;
  return client.SetPayloads(request);
}

Result<std::int64_t> Delete(Client& client, const std::string& name, const Ids& ids) {
  api::DeletePointsRequest request;
  request.collection = name;
  request.__set_ids(ApiIds(ids));
  return client.DeletePoints(request);
}

Result<std::int64_t> DeleteMatching(Client& client, const std::string& name,
                                    const api::Filter& filter) {
  api::DeletePointsRequest request;
  request.collection = name;
  request.__set_filter(filter);
  return client.DeletePoints(request);
}

api::GetPointsRequest GetOf(const std::string& name, const Ids& ids) {
  api::GetPointsRequest request;
  request.collection = name;
  request.ids = ApiIds(ids);
  return request;
}

Result<Points> Get(Client& client, const std::string& name, const Ids& ids) {
  ASSIGN_OR_RETURN(const api::Points points, client.GetPoints(GetOf(name, ids)));
  return PointsFrom(points);
}

Result<std::int64_t> CountMatching(Client& client, const std::string& name,
                                   const api::Filter& filter) {
  api::CountPointsRequest request;
  request.collection = name;
  request.__set_filter(filter);
  return client.CountPoints(request);
}

api::ScrollPointsRequest ScrollOf(const std::string& name, int limit) {
  api::ScrollPointsRequest request;
  request.collection = name;
  request.__set_limit(limit);
  return request;
}

std::vector<Points> Pages(Client& client, api::ScrollPointsRequest request) {
  std::vector<Points> pages;
  while (true) {
    const api::ScrollPointsReply reply = Must(client.ScrollPoints(request));
    pages.push_back(PointsFrom(reply.points));
    if (!reply.__isset.next_after) return pages;
    request.__set_after(reply.next_after);
  }
}

Points AllPoints(Client& client, const std::string& name) {
  Points all;
  for (const Points& page : Pages(client, ScrollOf(name, 1000))) {
    all.insert(all.end(), page.begin(), page.end());
  }
  return all;
}

api::SearchRequest Near(const std::string& name, float value) {
  return Query(name, {&value, 1}, 1);
}

Result<Points> Nearest(Client& client, const api::SearchRequest& request) {
  ASSIGN_OR_RETURN(const api::SearchReply reply, client.Search(request));
  Points hits;
  for (const api::Hit& hit : reply.results.at(0).hits) {
    hits.push_back({IdFrom(hit.id), static_cast<float>(hit.distance), hit.payload});
  }
  return hits;
}

Ids IdsOf(const Points& points) {
  Ids ids;
  ids.reserve(points.size());
  for (const Point& point : points) ids.push_back(point.id);
  return ids;
}

}  // namespace gorgeous::test
