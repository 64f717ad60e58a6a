#pragma once

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

#include "tests/cluster/cluster.h"

// Points of one dimension, so that a test can spell out its data and the answers.
namespace gorgeous::test {

using Id = std::variant<std::int64_t, std::string>;
using Ids = std::vector<Id>;

struct Point {
  Id id;
  float value = 0;
  std::string payload;

  bool operator==(const Point&) const = default;
};
using Points = std::vector<Point>;

void PrintTo(const Point& point, std::ostream* out);

api::CollectionConfig LineConfig(int shards, api::IdType::type id_type = api::IdType::INT64);
api::PointId ApiId(const Id& id);
api::Filter FilterOf(const std::string& expression, const std::string& parameters = "");

api::UpsertPointsRequest UpsertOf(const std::string& name, const Points& points);
Status Upsert(Client& client, const std::string& name, const Points& points);
// Waits for the job.
Status ImportPoints(Client& client, const std::string& name, const api::CollectionConfig& config,
                    const Points& points);
Result<std::int64_t> SetPayloads(Client& client, const std::string& name, const Ids& ids,
                                 const std::vector<std::string>& payloads);
Result<std::int64_t> Delete(Client& client, const std::string& name, const Ids& ids);
Result<std::int64_t> DeleteMatching(Client& client, const std::string& name,
                                    const api::Filter& filter);

api::GetPointsRequest GetOf(const std::string& name, const Ids& ids);
Result<Points> Get(Client& client, const std::string& name, const Ids& ids);
Result<std::int64_t> CountMatching(Client& client, const std::string& name,
                                   const api::Filter& filter);

api::ScrollPointsRequest ScrollOf(const std::string& name, int limit);
// Every page, from the first.
std::vector<Points> Pages(Client& client, api::ScrollPointsRequest request);
Points AllPoints(Client& client, const std::string& name);

api::SearchRequest Near(const std::string& name, float value);
// The hits of the one query, with their distances as values.
Result<Points> Nearest(Client& client, const api::SearchRequest& request);
Ids IdsOf(const Points& points);

}  // namespace gorgeous::test
