#pragma once

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::command {

// Sets only the fields whose flags were given; without --dim the dimension is 0.
Result<api::CollectionConfig> ConfigFromFlags();

// The same, for only --shards, --replicas and --partition.
Status SetPlacement(api::CollectionConfig& config);

Result<api::MemoryBudget> MemoryFromFlag();

}  // namespace gorgeous::command
