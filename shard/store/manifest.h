#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "common/vector/memory_budget.h"
#include "shard/segment/point.h"

namespace gorgeous::store {

using segment::Point;
using segment::Schema;

// Names a replica on a node. Each import, rebuild or reshard makes a new generation of replicas,
// which lies beside the old one until the job commits.
struct ReplicaKey {
  std::int64_t collection = 0;
  std::uint32_t shard = 0;
  std::int64_t generation = 0;

  bool operator<(const ReplicaKey& other) const {
    return std::tie(collection, shard, generation) <
           std::tie(other.collection, other.shard, other.generation);
  }
};

// A position in a shard's log. Replicas at the same position hold the same points.
struct Position {
  std::uint64_t sequence = 0;  // The last write's number. Writes count from 1 without gaps.
  std::int64_t stamp = 0;      // That write's random number, which tells diverged logs apart.
  // The catalog's revision when that write was made, by which the coordinator orders diverged logs.
  // It is 0 for a write of release 0.1.0, and after a build.
  std::int64_t epoch = 0;

  bool operator==(const Position& other) const {
    return sequence == other.sequence && stamp == other.stamp;
  }
};

// What a manifest says of one segment.
struct SegmentEntry {
  std::int64_t id = 0;
  std::uint64_t rows = 0;
  bool has_payloads = false;
  std::int64_t origin = 0;  // Its id on the node that built it, which a transfer keeps.
  // If false it is of release 0.1.0, and its keys and payloads are in a RowTable.
  bool has_point_file = false;
};

// The record in RocksDB that lists what a replica consists of. records.h encodes it.
struct Manifest {
  Schema schema;
  // The segments and their deletion bitmaps hold every write up to this one, and the log holds the
  // rest.
  Position flushed;
  MemoryBudget budget;
  std::vector<SegmentEntry> segments;
};

// The RocksDB key of one of a replica's records, or for its log the prefix of the keys.
// docs/storage.md lists the kinds.
std::string RecordKey(char kind, const ReplicaKey& key);

inline constexpr std::string_view kManifestPrefix = "m";

std::string ManifestKey(const ReplicaKey& key);
Result<ReplicaKey> DecodeManifestKey(std::string_view key);

}  // namespace gorgeous::store
