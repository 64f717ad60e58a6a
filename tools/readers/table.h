#pragma once

#include <memory>

#include "common/base/status.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"
#include "tools/readers/text_stream.h"

namespace gorgeous::readers {

// Reads CSV and its kin, whose layout it guesses from the first rows. Its own errors do not name
// the file.
Result<std::unique_ptr<PointReader>> ReadTable(TextStream text, Content content,
                                               const ReadOptions& options);

}  // namespace gorgeous::readers
