#pragma once

#include <memory>

#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"
#include "tools/readers/text_stream.h"

namespace gorgeous::readers {

// Reads records that follow each other, as in JSON Lines, or that stand in arrays.
std::unique_ptr<PointReader> ReadJson(TextStream text, Content content, const ReadOptions& options);

}  // namespace gorgeous::readers
