#pragma once

#include <cstddef>
#include <limits>
#include <vector>

#include "common/vector/kernels.h"

namespace gorgeous {

// Computes the dot products of many vectors (rows) with a fixed set of vectors (columns), such as
// centroids. Each column has `depth` floats and a bias. Columns are interleaved in panels of
// kPanelColumns, so that SIMD works on a whole panel at once.
class PanelMatrix {
 public:
  PanelMatrix(std::size_t columns, std::size_t depth)
      : width_((columns + kPanelColumns - 1) / kPanelColumns * kPanelColumns),
        depth_(depth),
        panels_(width_ * depth),
        bias_(width_, std::numeric_limits<float>::infinity()) {}

  // The columns, rounded up to whole panels. A column that was never set gives infinity.
  std::size_t width() const { return width_; }

  void SetColumn(std::size_t column, const float* values, float scale, float bias) {
    const std::size_t lane = column % kPanelColumns;
    float* panel = &panels_[(column - lane) * depth_];
    for (std::size_t i = 0; i < depth_; ++i) panel[i * kPanelColumns + lane] = values[i] * scale;
    bias_[column] = bias;
  }

  // Makes the column give a row's squared distance to `point`, less the row's own squared norm.
  void SetDistanceColumn(std::size_t column, const float* point) {
    SetColumn(column, point, -2, BestKernels().dot(point, point, depth_));
  }

  // out[row][column] = bias + row . column, with width() values a row.
  void Multiply(const float* rows, std::size_t row_count, std::size_t row_stride,
                float* out) const {
    BestKernels().multiply(rows, row_count, row_stride, panels_.data(), bias_.data(), width_,
                           depth_, out);
  }

 private:
  std::size_t width_;
  std::size_t depth_;
  std::vector<float> panels_;
  std::vector<float> bias_;
};

}  // namespace gorgeous
