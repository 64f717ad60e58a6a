#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "common/vector/space.h"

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

  bool operator==(const SegmentEntry&) const = default;
};

// What a replica holds after one job. `number` is that job's id, or 0 before the first.
struct GenerationEntry {
  std::int64_t number = 0;
  std::vector<SegmentEntry> segments;  // Oldest first.

  bool operator==(const GenerationEntry&) const = default;
};

// A replica's record in RocksDB. docs/architecture.md gives the encoding.
struct Manifest {
  Space space;
  GenerationEntry current;
  // Complete on disk, and waiting to hear whether its job committed.
  std::optional<GenerationEntry> prepared;

  bool operator==(const Manifest&) const = default;
};

inline constexpr std::string_view kManifestPrefix = "m";

std::string ManifestKey(const ReplicaKey& key);
Result<ReplicaKey> DecodeManifestKey(std::string_view key);

std::string Encode(const Manifest& manifest);
Result<Manifest> DecodeManifest(std::string_view value);

}  // namespace gorgeous::store
