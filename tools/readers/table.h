#pragma once

#include <memory>

#include "common/base/status.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"
#include "tools/readers/text_stream.h"

namespace gorgeous::readers {

// Reads CSV and other delimited text, and guesses its dialect and columns from the first rows.
// Errors of opening do not name the file.
Result<std::unique_ptr<PointReader>> ReadTable(TextStream text, Content content,
                                               const ReadOptions& options);

}  // namespace gorgeous::readers
