#pragma once

#include <cstdint>
#include <set>
#include <string>
#include <vector>

#include "common/base/status.h"
#include "common/vector/space.h"
#include "gen/gorgeous_types.h"
#include "tools/readers/json_lines.h"

namespace gorgeous::command {

// Lines of a file for upsert, checked and sorted into few requests that act as the lines would one
// by one.
class WriteBatch {
 public:
  // Its points are written first, and then its payloads.
  struct Step {
    api::Points points;
    std::vector<api::PointId> payload_ids;
    std::vector<std::string> payloads;
    std::set<std::string> distinct_payload_ids;
  };

  WriteBatch(api::CollectionConfig config, const Space& space)
      : config_(std::move(config)), space_(space) {}

  // `point` is the line that `file` read last.
  Status Add(const readers::JsonLines& file, readers::PointLine point);

  bool full() const;
  std::size_t lines() const { return lines_; }
  std::uint64_t first_line() const { return first_line_; }
  std::uint64_t last_line() const { return last_line_; }
  std::vector<Step>& steps() { return steps_; }

 private:
  Status CheckParts(const readers::PointLine& point) const;

  api::CollectionConfig config_;
  Space space_;
  std::vector<Step> steps_;
  std::size_t lines_ = 0;
  std::size_t bytes_ = 0;
  std::uint64_t first_line_ = 0;
  std::uint64_t last_line_ = 0;
};

}  // namespace gorgeous::command
