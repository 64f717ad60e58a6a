#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "gen/shard_types.h"

// What a simulated node keeps on its disk. These are plain values, so copying a folder is an
// assignment.
namespace gorgeous::simulation {

struct StoredPoint {
  std::string vector;
  std::string payload;

  bool operator==(const StoredPoint&) const = default;
};
using StoredPoints = std::map<std::string, StoredPoint>;  // By key.

struct ReplicaKey {
  std::int64_t collection_id = 0;
  std::int32_t shard = 0;
  std::int64_t generation = 0;

  // NOLINTNEXTLINE(modernize-use-nullptr): clang-tidy 14 misreads a defaulted comparison.
  auto operator<=>(const ReplicaKey&) const = default;
};

struct StoredReplica {
  StoredPoints points;
  internal::Position position;
  internal::MigrationIntents migration_intents;
  std::vector<std::shared_ptr<const internal::LogEntry>> log;  // Its last entries.
};
using StoredReplicas = std::map<ReplicaKey, StoredReplica>;

struct NodeFolder {
  // All of its copy of the catalog.
  std::map<std::string, std::string> CatalogRecords() const {
    std::map<std::string, std::string> all = catalog_records;
    all.insert(catalog_pieces.begin(), catalog_pieces.end());
    return all;
  }

  std::int64_t node_id = 0;
  std::int64_t cluster_id = 0;
  std::int64_t highest_term = 0;
  StoredReplicas replicas;
  std::vector<StoredReplicas> set_aside;

  internal::CatalogVersion catalog_version;
  std::map<std::string, std::string> catalog_records;
  std::map<std::string, std::string> catalog_pieces;
};

}  // namespace gorgeous::simulation
