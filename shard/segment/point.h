#pragma once

#include <cstdint>
#include <string>

#include "common/points/point_key.h"
#include "common/vector/space.h"

namespace gorgeous::segment {

// What all of a shard's points have in common: their vector space and their type of id.
struct Schema {
  Space space;
  IdType id_type = IdType::kInt64;

  bool operator==(const Schema&) const = default;
};

struct Point {
  std::string key;      // Its id, in the form of common/points/point_key.h.
  std::string vector;   // In the space's element type.
  std::string payload;  // Empty for none.
};

}  // namespace gorgeous::segment
