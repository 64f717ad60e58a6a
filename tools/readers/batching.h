#pragma once

#include <memory>

#include "common/base/status.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/vector_reader.h"

// Text is read a point at a time and matrices in batches, but each command wants one of the two.
namespace gorgeous::readers {

// The first point gives the dimension, and says whether all have ids or none.
Result<std::unique_ptr<VectorReader>> InBatches(std::unique_ptr<PointReader> points);

std::unique_ptr<PointReader> OneByOne(std::unique_ptr<VectorReader> vectors);

}  // namespace gorgeous::readers
