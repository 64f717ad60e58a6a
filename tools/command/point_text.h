#pragma once

#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

// Points and their ids, as people and files spell them.
namespace gorgeous::command {

// The collection's id type decides what `text` is. An integer must be spelled as it prints, so
// that "007" never becomes 7.
Result<api::PointId> ParseId(const api::CollectionConfig& config, std::string_view text);
Result<std::vector<api::PointId>> ParseIds(const api::CollectionConfig& config,
                                           std::span<const std::string> texts);

std::string IdText(const api::PointId& id);

// A table's heading, which aligns numbers to the right.
std::string IdHeading(const api::PointId& example);

// The vector and the payload are empty where `points` has none. An error ends the visit.
using PointVisitor =
    std::function<Status(const api::PointId&, const std::vector<float>&, std::string_view payload)>;
Status ForEachPoint(const api::Points& points, const PointVisitor& visit);

}  // namespace gorgeous::command
