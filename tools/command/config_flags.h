#pragma once

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::command {

// Makes a collection's settings from the flags. Only the fields whose flags were given are set;
// without --dim the dimension is 0.
Result<api::CollectionConfig> ConfigFromFlags();

// Sets only the fields of --shards, --replicas and --partition, where those were given.
Status SetPlacement(api::CollectionConfig& config);

Result<api::MemoryBudget> MemoryFromFlag();

}  // namespace gorgeous::command
