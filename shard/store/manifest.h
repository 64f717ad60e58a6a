#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "common/vector/memory_budget.h"
#include "shard/store/point.h"

namespace gorgeous::store {

struct ReplicaKey {
  std::int64_t collection = 0;
  std::uint32_t shard = 0;

  bool operator<(const ReplicaKey& other) const {
    return std::pair(collection, shard) < std::pair(other.collection, other.shard);
  }
};

struct SegmentEntry {
  std::int64_t id = 0;
  std::uint64_t rows = 0;
  bool has_payloads = false;
};

// What a replica holds after a job, and the flushes and merges since.
struct GenerationEntry {
  std::int64_t number = 0;  // That job's id, or 0 before the first.
  MemoryBudget budget;
  std::vector<SegmentEntry> segments;
};

// A replica's record in RocksDB. docs/storage.md gives the encoding.
struct Manifest {
  Schema schema;
  // The segments and their marks hold every write up to this one, and the log holds the rest.
  std::uint64_t flushed_sequence = 0;
  GenerationEntry current;
  // Complete on disk, and waiting to hear whether its job committed. It shares with `current` the
  // segments that were flushed after the job took its rows.
  std::optional<GenerationEntry> prepared;
};

inline constexpr std::string_view kManifestPrefix = "m";

std::string ManifestKey(const ReplicaKey& key);
Result<ReplicaKey> DecodeManifestKey(std::string_view key);

std::string Encode(const Manifest& manifest);
Result<Manifest> DecodeManifest(std::string_view value);

}  // namespace gorgeous::store
