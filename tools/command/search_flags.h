#pragma once

#include <string>
#include <vector>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::command {

// Makes requests, without queries, from the flags that search and bench share: one for each value
// of --recall or --queue-size, or else just one.
Result<std::vector<api::SearchRequest>> SearchesFromFlags(const std::string& collection);

}  // namespace gorgeous::command
