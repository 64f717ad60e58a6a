#pragma once

#include <algorithm>
#include <cstdint>

namespace gorgeous {

// One result of a search: a point's id and its distance from the query. Smaller is nearer.
struct Hit {
  std::int64_t id = 0;
  float distance = 0;
  // The row's number in the segment that gave the hit, by which a node finds its payload. It is not
  // compared, and does not leave the node.
  std::uint32_t vertex = 0;

  // Nearer first; ties order by id.
  bool operator<(const Hit& other) const {
    return distance != other.distance ? distance < other.distance : id < other.id;
  }
  bool operator==(const Hit& other) const { return id == other.id && distance == other.distance; }
};

// The most hits that one query may ask for, and the most candidates that it may ask a walk to keep.
inline constexpr std::uint32_t kMaxK = 10000;
inline constexpr std::uint32_t kMaxQueueSize = 100000;

// The most sample queries that a build takes, and the most that they may take as float32.
inline constexpr std::uint32_t kMaxSampleQueries = 4096;
inline constexpr std::uint32_t kMaxSampleQueryBytes = 8 << 20;

constexpr std::uint32_t MostSampleQueries(std::uint32_t dimension) {
  return std::min<std::uint32_t>(kMaxSampleQueries,
                                 kMaxSampleQueryBytes / sizeof(float) / dimension);
}

}  // namespace gorgeous
