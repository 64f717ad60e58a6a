#pragma once

#include <memory>

#include "common/base/status.h"
#include "tools/readers/json_lines.h"
#include "tools/readers/vector_reader.h"

namespace gorgeous::readers {

// JSON Lines points as a file of vectors. The first line gives the dimension, and says whether
// all lines have ids or none.
Result<std::unique_ptr<VectorReader>> ReadJsonVectors(JsonLines lines);

}  // namespace gorgeous::readers
