#include "shard/store/scalar_quantized_vector.h"

#include <algorithm>
#include <cmath>

#include "common/vector/kernels.h"

namespace gorgeous::store {

ScalarQuantizedVector ScalarQuantizedVector::Of(std::span<const float> vector,
                                                std::vector<std::uint8_t>& bytes) {
  constexpr double kTopByte = 127;
  const auto [lowest, highest] = std::ranges::minmax(vector);
  ScalarQuantizedVector quantized{.low = lowest,
                                  .step = (static_cast<double>(highest) - lowest) / kTopByte};
  const double scale = quantized.step > 0 ? 1 / quantized.step : 0;
  std::size_t next = bytes.size();
  bytes.resize(next + (vector.size() + kWindowBytes - 1) / kWindowBytes * kWindowBytes);
  for (const double value : vector) {
    const auto byte = static_cast<std::uint8_t>(std::min((value - lowest) * scale + 0.5, kTopByte));
    const double lost = value - (quantized.low + quantized.step * byte);
    bytes[next++] = byte;
    quantized.byte_sum += byte;
    quantized.norm += value * value;
    quantized.error += lost * lost;
  }
  quantized.sum =
      quantized.low * static_cast<double>(vector.size()) + quantized.step * quantized.byte_sum;
  quantized.norm = std::sqrt(quantized.norm);
  quantized.error = std::sqrt(quantized.error);
  return quantized;
}

}  // namespace gorgeous::store
