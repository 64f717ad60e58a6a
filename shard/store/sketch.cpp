#include "shard/store/sketch.h"

#include <algorithm>
#include <cmath>

#include "common/vector/kernels.h"

namespace gorgeous::store {

Sketch Sketch::Of(std::span<const float> vector, std::vector<std::uint8_t>& bytes) {
  constexpr double kTopByte = 127;
  const auto [lowest, highest] = std::ranges::minmax(vector);
  Sketch sketch{.low = lowest, .step = (static_cast<double>(highest) - lowest) / kTopByte};
  const double scale = sketch.step > 0 ? 1 / sketch.step : 0;
  std::size_t next = bytes.size();
  bytes.resize(next + (vector.size() + kWindowBytes - 1) / kWindowBytes * kWindowBytes);
  for (const double value : vector) {
    const auto byte = static_cast<std::uint8_t>(std::min((value - lowest) * scale + 0.5, kTopByte));
    const double lost = value - (sketch.low + sketch.step * byte);
    bytes[next++] = byte;
    sketch.byte_sum += byte;
    sketch.norm += value * value;
    sketch.error += lost * lost;
  }
  sketch.sum = sketch.low * static_cast<double>(vector.size()) + sketch.step * sketch.byte_sum;
  sketch.norm = std::sqrt(sketch.norm);
  sketch.error = std::sqrt(sketch.error);
  return sketch;
}

}  // namespace gorgeous::store
