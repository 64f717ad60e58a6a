#pragma once

#include <bit>
#include <cmath>
#include <cstdint>

namespace gorgeous {

// Conversions for float16 (IEEE 754 binary16), which C++20 has no type for.

inline float HalfToFloat(std::uint16_t half) {
  const std::uint32_t sign = (half & 0x8000U) << 16;
  const std::uint32_t shifted = (half & 0x7FFFU) << 13;
  if ((half & 0x7C00U) == 0x7C00U) return std::bit_cast<float>(sign | 0x7F800000U | shifted);
  // Multiplying moves the exponent's bias, and normalises subnormals on the way.
  return std::bit_cast<float>(sign | shifted) * 0x1p112F;
}

// Rounds to nearest, ties to even. Too large a value becomes infinity.
inline std::uint16_t FloatToHalf(float value) {
  const std::uint32_t sign = (std::bit_cast<std::uint32_t>(value) >> 16) & 0x8000U;
  const float magnitude = std::abs(value);
  if (std::isnan(value)) return sign | 0x7E00U;
  if (magnitude >= 65520.0F) return sign | 0x7C00U;
  if (magnitude < 0x1p-14F) return sign | std::lrint(magnitude * 0x1p24F);
  const std::uint32_t bits = std::bit_cast<std::uint32_t>(magnitude) - (112U << 23);
  return sign | ((bits + 0xFFFU + ((bits >> 13) & 1U)) >> 13);
}

}  // namespace gorgeous
