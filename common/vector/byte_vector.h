#pragma once

// Makes and compares byte vectors, whose format kernels.h gives.

#include <cstdint>
#include <cstring>
#include <span>
#include <vector>

#include "common/vector/distance.h"

namespace gorgeous {

// A byte holds its coordinate divided by the step, plus this, since kernels take unsigned values.
inline constexpr int kZeroByte = 64;

// The size of a byte vector with its factors.
inline std::size_t ByteVectorStride(std::size_t dimension) {
  return (dimension + kWindowBytes - 1) / kWindowBytes * kWindowBytes + sizeof(ByteFactors);
}

inline void SetFactors(const ByteFactors& factors, std::uint8_t* vector, std::size_t stride) {
  std::memcpy(vector + stride - sizeof(factors), &factors, sizeof(factors));
}

// Quantizes `values` into `out`, whose bytes past the dimension must be 0. The norm among its
// factors is that of the rounded vector.
void EncodeByteVector(std::span<const float> values, float extra, std::uint8_t* out);

// An upper bound on the distance between `values` and the byte vector that was made of them.
float RoundingError(std::span<const float> values, const std::uint8_t* vector);

// Compares kBytePanelColumns byte vectors, its columns, with many others at once.
class BytePanel {
 public:
  explicit BytePanel(std::size_t stride) : stride_(stride), lines_(stride / 2) {}

  void SetColumn(std::size_t column, const std::uint8_t* vector) {
    std::uint8_t* to = reinterpret_cast<std::uint8_t*>(lines_.data()) + 4 * column;
    const std::size_t stride = stride_;
#pragma GCC unroll 4
    for (std::size_t at = 0; at < stride; at += 4)
      std::memcpy(to + at * kBytePanelColumns, vector + at, 4);
  }

  // Writes squared distances as [picks][kBytePanelColumns]. Rounding may take one just under 0.
  void Measure(const std::uint8_t* table, std::span<const std::uint32_t> picks, float* out) const {
    BestKernels().measure_panel(reinterpret_cast<const std::uint8_t*>(lines_.data()), table,
                                stride_, picks, out);
  }

 private:
  // Loads that straddle cache lines would slow the kernel down.
  struct alignas(64) Line {
    std::uint8_t bytes[2 * kBytePanelColumns];
  };

  std::size_t stride_;
  std::vector<Line> lines_;
};

}  // namespace gorgeous
