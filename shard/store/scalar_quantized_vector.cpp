#include "shard/store/scalar_quantized_vector.h"

#include <algorithm>
#include <cmath>

#include "common/vector/kernels.h"

namespace gorgeous::store {

ScalarQuantizedVector ScalarQuantizedVector::Of(std::span<const float> vector,
                                                std::vector<std::uint8_t>& bytes) {
  constexpr double kTopByte = 127;
  float lowest = vector.front();
  float highest = lowest;
  for (const float value : vector) {
    lowest = std::min(lowest, value);
    highest = std::max(highest, value);
  }
  const double step = (static_cast<double>(highest) - lowest) / kTopByte;
  const double scale = step > 0 ? 1 / step : 0;
  const std::size_t first = bytes.size();
  bytes.resize(first + (vector.size() + kWindowBytes - 1) / kWindowBytes * kWindowBytes);
  // The sums are local, since the store of a byte might alias a member and force it out to memory.
  std::uint8_t* next = &bytes[first];
  std::int32_t byte_sum = 0;
  double squares = 0;
  double lost_squares = 0;
  for (const double value : vector) {
    const auto byte = static_cast<std::int32_t>(std::min((value - lowest) * scale + 0.5, kTopByte));
    const double lost = value - (lowest + step * byte);
    *next++ = static_cast<std::uint8_t>(byte);
    byte_sum += byte;
    squares += value * value;
    lost_squares += lost * lost;
  }
  ScalarQuantizedVector quantized{.low = lowest, .step = step};
  quantized.byte_sum = byte_sum;
  quantized.sum = quantized.low * static_cast<double>(vector.size()) + step * byte_sum;
  quantized.norm = std::sqrt(squares);
  quantized.error = std::sqrt(lost_squares);
  return quantized;
}

}  // namespace gorgeous::store
