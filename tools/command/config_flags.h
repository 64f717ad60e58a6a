#pragma once

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::command {

// Sets only the fields whose flags were given; without --dim the dimension is 0.
Result<api::CollectionConfig> ConfigFromFlags();

Result<api::MemoryBudget> MemoryFromFlag();

}  // namespace gorgeous::command
