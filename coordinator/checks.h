#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "coordinator/records.h"
#include "gen/gorgeous_types.h"
#include "thrift/vectors.h"

// Checks of what clients send, which several methods share.
namespace gorgeous::coordinator {

Status CheckRange(std::string_view what, std::int64_t value, std::int64_t most);

Status CheckHasShard(const Collection& collection, std::int32_t shard);

// Checks one row and appends it to `out`, in the element type of `space`. `number` is for errors;
// `floats` is scratch for one row.
Status AppendVector(const Space& space, const VectorsView& view, std::size_t index,
                    std::uint64_t number, std::span<float> floats, std::string& out);

// Adds the payload of row `row` to a list that stays empty until a row has one.
void AppendPayload(std::size_t row, std::string payload, std::vector<std::string>& payloads);

// An error names the point by its index.
Result<std::vector<std::string>> KeysOf(IdType type, const std::vector<api::PointId>& ids);

}  // namespace gorgeous::coordinator
