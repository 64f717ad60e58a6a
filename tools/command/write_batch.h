#pragma once

#include <cstdint>
#include <set>
#include <string>
#include <vector>

#include "common/base/status.h"
#include "common/vector/space.h"
#include "gen/gorgeous_types.h"
#include "tools/readers/point_reader.h"

namespace gorgeous::command {

// Collects a batch of points for `gorgeous upsert`. A point either has a vector or only changes a
// payload, and the two kinds need different requests. The batch checks each point, and groups them
// into few requests that have the same effect as writing them one by one.
class WriteBatch {
 public:
  // One upsertPoints request, followed by one setPayloads request.
  struct Step {
    api::Points points;
    std::vector<api::PointId> payload_ids;
    std::vector<std::string> payloads;
    std::set<std::string> distinct_payload_ids;
  };

  WriteBatch(api::CollectionConfig config, const Space& space)
      : config_(std::move(config)), space_(space) {}

  Status Add(const readers::FileNotes& file, readers::Point point);

  bool full() const;
  std::size_t points() const { return points_; }
  std::uint64_t first_place() const { return first_place_; }
  std::uint64_t last_place() const { return last_place_; }
  std::vector<Step>& steps() { return steps_; }

 private:
  Status CheckParts(const readers::Point& point) const;

  api::CollectionConfig config_;
  Space space_;
  std::vector<Step> steps_;
  std::size_t points_ = 0;
  std::size_t bytes_ = 0;
  std::uint64_t first_place_ = 0;
  std::uint64_t last_place_ = 0;
};

}  // namespace gorgeous::command
