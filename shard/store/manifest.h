#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "common/vector/memory_budget.h"
#include "shard/store/point.h"

namespace gorgeous::store {

struct ReplicaKey {
  std::int64_t collection = 0;
  std::uint32_t shard = 0;
  std::int64_t generation = 0;

  bool operator<(const ReplicaKey& other) const {
    return std::tie(collection, shard, generation) <
           std::tie(other.collection, other.shard, other.generation);
  }
};

// A place in a shard's history. Replicas at the same one hold the same points.
struct Position {
  std::uint64_t sequence = 0;  // Of the last write. They count from 1 without gaps.
  std::int64_t stamp = 0;      // That write's random number.

  bool operator==(const Position&) const = default;
};

struct SegmentEntry {
  std::int64_t id = 0;
  std::uint64_t rows = 0;
  bool has_payloads = false;
  std::int64_t origin = 0;  // Its id on the node that built it.
};

// A replica's record in RocksDB. docs/storage.md gives the encoding.
struct Manifest {
  Schema schema;
  // The segments and their marks hold every write up to this one, and the log holds the rest.
  Position flushed;
  MemoryBudget budget;
  std::vector<SegmentEntry> segments;
};

// The key of a replica's record of some kind, or the start of those of its log.
std::string RecordKey(char kind, const ReplicaKey& key);

inline constexpr std::string_view kManifestPrefix = "m";

std::string ManifestKey(const ReplicaKey& key);
Result<ReplicaKey> DecodeManifestKey(std::string_view key);

std::string Encode(const Manifest& manifest);
Result<Manifest> DecodeManifest(std::string_view value);

}  // namespace gorgeous::store
