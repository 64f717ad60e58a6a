#include "common/vector/byte_vector.h"

namespace gorgeous {

void EncodeByteVector(std::span<const float> values, float extra, std::uint8_t* out) {
  const float largest = LargestMagnitude(values);
  const float to_levels = ScaleTo(kZeroByte - 1, largest);
  std::int32_t sum = 0;
  std::int32_t squares = 0;
  for (std::size_t i = 0; i < values.size(); ++i) {
    const int level = RoundToInt(values[i] * to_levels);
    out[i] = level + kZeroByte;
    sum += level;
    squares += level * level;
  }
  const float step = largest / (kZeroByte - 1);
  // Two offsets together are what kZeroByte adds to a dot product.
  const auto offset = kZeroByte * (sum + kZeroByte / 2 * static_cast<std::int32_t>(values.size()));
  SetFactors({step, step * step * static_cast<float>(squares), extra, offset}, out,
             ByteVectorStride(values.size()));
}

float RoundingError(std::span<const float> values, const std::uint8_t* vector) {
  // Errors are summed as whole numbers of this many to a step, which vectorises.
  constexpr float kUnitsPerStep = 256;
  const float step = FactorsOf(vector, ByteVectorStride(values.size())).step;
  const float to_levels = ScaleTo(1, step);
  const float root = std::sqrt(static_cast<float>(values.size()));
  if (to_levels == 0) return root * LargestMagnitude(values);
  std::int32_t squares = 0;
  for (std::size_t i = 0; i < values.size(); ++i) {
    const float error = values[i] * to_levels - static_cast<float>(vector[i] - kZeroByte);
    const int units = static_cast<int>(std::abs(error) * kUnitsPerStep) + 1;
    squares += units * units;
  }
  return step * std::sqrt(static_cast<float>(squares)) / kUnitsPerStep;
}

}  // namespace gorgeous
