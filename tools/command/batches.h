#pragma once

#include <span>
#include <string_view>

#include "common/base/status.h"
#include "common/vector/space.h"
#include "gen/gorgeous_types.h"
#include "tools/readers/vector_reader.h"

// Checks the vectors that were read from a file, and turns them into the API's.
namespace gorgeous::command {

// The words that an error puts before a point's number: "the vector on line" for a text file, or
// else `row_noun`.
std::string_view NounFor(const readers::FileNotes& file, std::string_view row_noun);

// Refuses values that `space` cannot hold. The error calls the row "`noun` `number`". The server
// checks values too, but only the command knows their place in the file.
Status CheckRow(const Space& space, std::span<const float> row, std::string_view noun,
                std::uint64_t number);

// Applies CheckRow to each row of the batch. Errors name the file.
Status CheckBatch(const readers::VectorFileInfo& file, const readers::VectorBatch& batch,
                  const Space& space, std::string_view noun);

api::Vectors ToVectors(const readers::VectorFileInfo& file, readers::VectorBatch batch);

}  // namespace gorgeous::command
