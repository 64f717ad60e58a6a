#pragma once

#include <string_view>

#include "common/base/status.h"
#include "common/vector/space.h"
#include "gen/gorgeous_types.h"
#include "tools/readers/vector_reader.h"

namespace gorgeous::command {

// Refuses values that `space` cannot hold. The server checks them too, but only the command knows
// their place in the file. `noun` is "row" or "query".
Status CheckBatch(const readers::VectorFileInfo& file, const readers::VectorBatch& batch,
                  const Space& space, std::string_view noun);

api::Vectors ToVectors(const readers::VectorFileInfo& file, readers::VectorBatch batch);

}  // namespace gorgeous::command
