#include <algorithm>
#include <bit>
#include <cstring>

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

void MeasurePanel(const std::uint8_t* panel, const std::uint8_t* table, std::size_t stride,
                  std::span<const std::uint32_t> picks, float* out) {
  std::vector<std::uint8_t> vector(stride);
  for (std::size_t column = 0; column < kBytePanelColumns; ++column) {
    for (std::size_t at = 0; at < stride; at += 4)
      std::memcpy(&vector[at], panel + at * kBytePanelColumns + 4 * column, 4);
    const ByteFactors a = FactorsOf(vector.data(), stride);
    for (std::size_t i = 0; i < picks.size(); ++i) {
      const ByteFactors b = FactorsOf(table + picks[i] * stride, stride);
      std::int32_t dot = 0;
      DotBytes(vector.data(), stride / kWindowBytes, table, stride, picks.subspan(i, 1), &dot);
      out[i * kBytePanelColumns + column] =
          a.norm + b.norm + (a.extra - b.extra) * (a.extra - b.extra) -
          2 * a.step * b.step * static_cast<float>(dot - a.offset - b.offset);
    }
  }
}

void LeastInColumns(const float* values, std::size_t rows, std::size_t ranks, std::uint32_t* out) {
  constexpr std::uint32_t kRowBits = kMostRankedRows - 1;
  std::vector<float> keys(rows);
  for (std::size_t column = 0; column < kBytePanelColumns; ++column) {
    for (std::uint32_t row = 0; row < rows; ++row) {
      const auto bits = std::bit_cast<std::uint32_t>(values[row * kBytePanelColumns + column]);
      keys[row] = std::bit_cast<float>((bits & ~kRowBits) | row);
    }
    std::partial_sort(keys.data(), keys.data() + ranks, keys.data() + rows);
    for (std::size_t rank = 0; rank < ranks; ++rank)
      out[rank * kBytePanelColumns + column] = std::bit_cast<std::uint32_t>(keys[rank]) & kRowBits;
  }
}

float LoadBfloat16(const std::uint8_t* values, std::size_t index) {
  std::uint16_t bits = 0;
  std::memcpy(&bits, values + index * sizeof(bits), sizeof(bits));
  return std::bit_cast<float>(std::uint32_t{bits} << 16);
}

void ScreenSigns(std::span<const SignRun> runs, float error_scale, float limit,
                 const std::uint8_t* blocks, std::span<std::uint32_t> masks) {
  for (std::uint32_t& mask : masks) {
    std::array<float, kSignBlockRows> bounds{};
    std::memcpy(bounds.data(), blocks, sizeof(bounds));
    blocks += sizeof(bounds);
    for (std::size_t row = 0; row < kSignBlockRows; ++row)
      bounds[row] -= error_scale * LoadBfloat16(blocks, row);
    blocks += 2 * kSignBlockRows;
    for (const SignRun& run : runs) {
      const std::uint8_t* signs = blocks + 2 * kSignBlockRows;
      for (std::size_t row = 0; row < kSignBlockRows; ++row) {
        int entries = 0;
        for (std::size_t i = 0; i < run.bytes; ++i) {
          const std::uint8_t byte = signs[i * kSignBlockRows + SignPlace(row)];
          entries += run.tables[32 * i + byte % 16] + run.tables[32 * i + 16 + byte / 16];
        }
        bounds[row] +=
            LoadBfloat16(blocks, row) * (run.offset + run.scale * static_cast<float>(entries));
      }
      blocks = signs + run.bytes * kSignBlockRows;
    }
    mask = 0;
    for (std::size_t row = 0; row < kSignBlockRows; ++row)
      mask |= bounds[row] > limit ? 0 : 1U << row;
  }
}

}  // namespace

const Kernels& PlainKernels() {
  static constexpr Kernels kPlain = {"plain",      SquaredL2,      Dot,        ArgMin,
                                     Multiply,     Project,        WeighCodes, DotBytes,
                                     MeasurePanel, LeastInColumns, ScreenSigns};
  return kPlain;
}

}  // namespace gorgeous
