#pragma once

#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

// Converts points and ids between the API's types and text.
namespace gorgeous::command {

// Reads `text` as an id of the collection's type. An integer must be spelled as it prints, so that
// "007" never becomes 7.
Result<api::PointId> ParseId(const api::CollectionConfig& config, std::string_view text);
Result<std::vector<api::PointId>> ParseIds(const api::CollectionConfig& config,
                                           std::span<const std::string> texts);

std::string IdText(const api::PointId& id);

// The heading of a table's id column, which aligns it to the right if ids are numbers.
std::string IdHeading(const api::PointId& example);

// Receives one point. Its vector or payload is empty if the reply has none. An error ends the
// visit.
using PointVisitor =
    std::function<Status(const api::PointId&, const std::vector<float>&, std::string_view payload)>;
Status ForEachPoint(const api::Points& points, const PointVisitor& visit);

}  // namespace gorgeous::command
