#pragma once

#include "shard/index/quantize/quantizer.h"

namespace gorgeous {

// Product quantization (Jégou, Douze and Schmid, 2011): a byte for each slice of the dimensions
// names the nearest of 256 centroids. `code_bytes` is from 1 to the dimension.
Result<std::unique_ptr<Quantizer>> TrainProductQuantizer(const Space& space,
                                                         std::span<const float> sample,
                                                         std::uint32_t code_bytes,
                                                         unsigned threads);

Result<std::unique_ptr<Quantizer>> ReadProductQuantizer(SectionReader& in, const Space& space);

}  // namespace gorgeous
