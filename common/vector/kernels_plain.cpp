#include <algorithm>

#include "common/vector/kernels.h"

namespace gorgeous {
namespace {

float SquaredL2(const float* a, const float* b, std::size_t count) {
  float sum = 0;
  for (std::size_t i = 0; i < count; ++i) sum += (a[i] - b[i]) * (a[i] - b[i]);
  return sum;
}

float Dot(const float* a, const float* b, std::size_t count) {
  float sum = 0;
  for (std::size_t i = 0; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

std::size_t ArgMin(const float* values, std::size_t count) {
  return std::min_element(values, values + count) - values;
}

void Multiply(const float* rows, std::size_t row_count, std::size_t row_stride, const float* panels,
              const float* bias, std::size_t columns, std::size_t depth, float* out) {
  for (std::size_t row = 0; row < row_count; ++row) {
    for (std::size_t column = 0; column < columns; ++column) {
      const std::size_t lane = column % kPanelColumns;
      const float* panel = panels + (column - lane) * depth;
      float sum = bias[column];
      for (std::size_t i = 0; i < depth; ++i) {
        sum += rows[row * row_stride + i] * panel[i * kPanelColumns + lane];
      }
      out[row * columns + column] = sum;
    }
  }
}

void Project(const std::int16_t* matrix, std::size_t rows, std::size_t depth,
             const std::int16_t* vector, std::int32_t* out) {
  for (std::size_t row = 0; row < rows; ++row) {
    std::int64_t sum = 0;
    for (std::size_t i = 0; i < depth; ++i) sum += matrix[row * depth + i] * vector[i];
    out[row] = static_cast<std::int32_t>(sum);
  }
}

std::int32_t WeighRun(const WeightedFields& run, const std::uint8_t* code) {
  const std::int8_t* weight = run.weights;
  std::int32_t sum = 0;
  for (std::size_t window = 0; window < run.windows; ++window) {
    const std::uint8_t* bytes = code + run.offset_bytes + window * kWindowBytes;
    for (unsigned shift = 0; shift < 8; shift += run.field_bits) {
      for (std::size_t i = 0; i < kWindowBytes; ++i) {
        const int field = (bytes[i] >> shift) & ((1 << run.field_bits) - 1);
        sum += *weight++ * (run.field_bits == 4 ? kNibbleLevels[field] : field);
      }
    }
  }
  return sum;
}

void WeighCodes(std::span<const WeightedFields> runs, const std::uint8_t* codes, std::size_t stride,
                Picks picks, float* out) {
  for (const std::uint32_t pick : picks.rows.first(picks.count)) {
    float sum = 0;
    for (const WeightedFields& run : runs) {
      sum += run.scale * static_cast<float>(WeighRun(run, codes + pick * stride));
    }
    *out++ = sum;
  }
}

void DotBytes(const std::uint8_t* vector, std::size_t windows, const std::uint8_t* rows,
              std::size_t stride, Picks picks, std::int32_t* out) {
  for (const std::uint32_t pick : picks.rows.first(picks.count)) {
    std::int32_t sum = 0;
    for (std::size_t i = 0; i < windows * kWindowBytes; ++i) {
      sum += vector[i] * rows[pick * stride + i];
    }
    *out++ = sum;
  }
}

}  // namespace

const Kernels& PlainKernels() {
  static constexpr Kernels kPlain = {"plain",  SquaredL2, Dot,        ArgMin,
                                     Multiply, Project,   WeighCodes, DotBytes};
  return kPlain;
}

}  // namespace gorgeous
