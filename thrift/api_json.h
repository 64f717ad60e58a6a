#pragma once

#include <cctype>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/json_object.h"
#include "gen/gorgeous_types.h"

// The API's replies as JSON, which the command prints and the coordinator serves.
namespace gorgeous {

// The name of a generated enum's value in lower case, such as "cosine"; its number if it is from a
// later version.
template <typename Enum>
std::string NameOf(const Enum& value) {
  std::string name = to_string(value);
  for (char& letter : name) letter = std::tolower(static_cast<unsigned char>(letter));
  return name;
}

// Distances are float32 that Thrift carries as doubles, where 0.12 reads 0.11999999731779099.
inline float DistanceOf(const api::Hit& hit) { return static_cast<float>(hit.distance); }

JsonObject ToJson(const api::CollectionConfig& config);
JsonObject ToJson(const api::CollectionInfo& collection);
JsonObject ToJson(const api::ClusterStatusReply& status);
JsonObject ToJson(const api::Job& job);
JsonObject ToJson(const api::PromoteReplicaReply& reply);
JsonObject ToJson(const api::RecoverCatalogReply& reply);
JsonObject ToJson(const api::QueryResult& result);

// A point as `gorgeous upsert` reads it. What is empty is left out, but a point with neither a
// vector nor a payload has a payload of null.
JsonObject PointJson(const api::PointId& id, const std::vector<float>& vector,
                     std::string_view payload);

}  // namespace gorgeous
