#pragma once

#include <string>
#include <vector>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::command {

// The flags that search and bench share, as requests without queries: one for each value of
// --recall or --queue-size, and otherwise just one.
Result<std::vector<api::SearchRequest>> SearchesFromFlags(const std::string& collection);

}  // namespace gorgeous::command
