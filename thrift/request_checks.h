#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/points/point_key.h"
#include "gen/gorgeous_types.h"
#include "thrift/vectors.h"

// Checks and conversions of what clients send, which searches, writes and imports share.
namespace gorgeous {

// Refuses a `value` below 1 or above `most`. `what` names it in the error.
Status CheckRange(std::string_view what, std::int64_t value, std::int64_t most);

// Checks row `index` of `view`, and appends it to `out` in the element type of `space`. Errors call
// the row by `number`. `floats` is scratch space for one row.
Status AppendVector(const Space& space, const VectorsView& view, std::size_t index,
                    std::uint64_t number, std::span<float> floats, std::string& out);

// Adds the payload of row `row` to a list that stays empty until some row has one.
void AppendPayload(std::size_t row, std::string payload, std::vector<std::string>& payloads);

// Turns ids into keys (common/points/point_key.h). An error names the point by its index.
Result<std::vector<std::string>> KeysOf(IdType type, const std::vector<api::PointId>& ids);

}  // namespace gorgeous
