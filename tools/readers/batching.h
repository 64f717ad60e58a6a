#pragma once

#include <memory>

#include "common/base/status.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/vector_reader.h"

// Adapters between the two kinds of reader. Text is read a point at a time and binary matrices in
// batches, but a command wants one kind whatever the format.
namespace gorgeous::readers {

// Groups points into batches. The first point sets the dimension, and whether all have ids or none.
Result<std::unique_ptr<VectorReader>> InBatches(std::unique_ptr<PointReader> points);

std::unique_ptr<PointReader> OneByOne(std::unique_ptr<VectorReader> vectors);

}  // namespace gorgeous::readers
