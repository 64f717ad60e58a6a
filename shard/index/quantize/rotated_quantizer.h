#pragma once

#include "shard/index/quantize/principal_axes.h"
#include "shard/index/quantize/quantizer.h"

namespace gorgeous {

// Each rotated code ends with two 24-bit floats: a scale and a bias.
inline constexpr std::uint32_t kRotatedFactorBytes = 6;

// Makes a scalar quantizer on rotated principal axes, with more bits where the data varies more. As
// in RaBitQ (Gao and Long, 2024), a scale for each vector makes the estimates unbiased. SIMD scores
// these codes several times as fast as product codes. `code_bytes` is above kRotatedFactorBytes.
std::unique_ptr<Quantizer> MakeRotatedQuantizer(const Space& space, const PrincipalAxes& axes,
                                                std::uint32_t code_bytes);

Result<std::unique_ptr<Quantizer>> ReadRotatedQuantizer(SectionReader& in, const Space& space);

}  // namespace gorgeous
