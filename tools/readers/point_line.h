#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::readers {

// {"id": ..., "vector": [...], "payload": {...}}, of which any part may be missing.
struct PointLine {
  // A number is kept as its digits, since only the collection knows which type ids have.
  std::optional<std::string> id;
  bool id_is_text = false;
  // Empty if the line has none.
  std::vector<float> vector;
  // Compacted, or "" for null.
  std::optional<std::string> payload;
};

Result<PointLine> ParsePointLine(std::string_view line);

// A line that is only a payload: an object, or null, which gives "".
Result<std::string> ParsePayloadLine(std::string_view line);

}  // namespace gorgeous::readers
