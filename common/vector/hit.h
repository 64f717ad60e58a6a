#pragma once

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

}  // namespace gorgeous
