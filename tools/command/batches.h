#pragma once

#include <span>
#include <string_view>

#include "common/base/status.h"
#include "common/vector/space.h"
#include "gen/gorgeous_types.h"
#include "tools/readers/vector_reader.h"

namespace gorgeous::command {

// What stands before the number of a point's place: "the vector on line", or else `row_noun`.
std::string_view NounFor(const readers::FileNotes& file, std::string_view row_noun);

// Refuses values that `space` cannot hold, as those of "`noun` `number`". The server checks them
// too, but only the command knows their place in the file.
Status CheckRow(const Space& space, std::span<const float> row, std::string_view noun,
                std::uint64_t number);

// The same for each row. Errors name the file.
Status CheckBatch(const readers::VectorFileInfo& file, const readers::VectorBatch& batch,
                  const Space& space, std::string_view noun);

api::Vectors ToVectors(const readers::VectorFileInfo& file, readers::VectorBatch batch);

}  // namespace gorgeous::command
