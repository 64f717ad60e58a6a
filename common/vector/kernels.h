#pragma once

// Kernels are the inner loops that searches and builds spend their time in. Each is compiled for
// several instruction sets, and BestKernels() picks the fastest that the CPU has.

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <vector>

#include "common/vector/prefetch.h"

namespace gorgeous {

// Columns of a matrix product are stored in panels of this many; see PanelMatrix.
inline constexpr std::size_t kPanelColumns = 16;
// Byte kernels read whole windows of this many bytes.
inline constexpr std::size_t kWindowBytes = 32;

// Codes consist of bit fields, and a field's level is the number that it stands for. These are the
// levels of 4-bit fields: the Lloyd-Max quantizer of a normal variable, on a 6-bit grid so that
// four products with a signed byte fit 16 bits. At other widths, the level is the field's value.
alignas(16) inline constexpr std::array<std::uint8_t, 16> kNibbleLevels = {
    0, 8, 13, 17, 21, 24, 27, 30, 33, 36, 39, 42, 46, 50, 55, 63};

// A run of a code's bytes that all split into fields of one width, with a query's weight for each
// field. A field of 8 bits is at most 127 wherever its weight is not 0.
struct WeightedFields {
  std::uint32_t offset_bytes = 0;
  std::uint32_t windows = 0;
  std::uint32_t field_bits = 0;          // 1, 2, 4 or 8.
  float scale = 0;                       // Of the weights.
  const std::int8_t* weights = nullptr;  // [windows][8 / field_bits][kWindowBytes]
};

// Sign codes (see shard/index/quantize/sign_codes.h) are stored in blocks of this many rows, so
// that one SIMD table lookup serves them all. A block holds, in this order:
//
//   a float32 bias for each row;
//   a bfloat16 error factor for each row;
//   for each SignRun: a bfloat16 factor for each row, and then its bytes of signs. Those come byte
//   by byte, each as a window in which a row's place is SignPlace(row).
inline constexpr std::size_t kSignBlockRows = kWindowBytes;
// Eight table entries add up within a byte, and a whole run's within 16 bits.
inline constexpr int kLargestSignTableEntry = 31;
inline constexpr std::size_t kLongestSignRunBytes = 1024;

// This order lets a kernel widen a window's bytes to floats without moving any between lanes.
constexpr std::size_t SignPlace(std::size_t row) { return row % 8 * 4 + row / 8; }

// A run of a sign code's bytes, with a query's table for each half of each byte.
struct SignRun {
  std::uint32_t bytes = 0;
  float scale = 0;                       // Of the entries.
  float offset = 0;                      // Added to their scaled sum.
  const std::uint8_t* tables = nullptr;  // [bytes][low half, high half][16]
};

// A byte vector is a vector quantized to 7 bits a dimension: whole windows of bytes up to 127, and
// then these factors. The squared distance between two is
//
//   a.norm + b.norm - 2 * a.step * b.step * (a.bytes . b.bytes - a.offset - b.offset)
//     + (a.extra - b.extra)^2.
struct ByteFactors {
  float step;
  float norm;
  float extra;  // One more coordinate, which is not quantized.
  std::int32_t offset;
};

// `stride` is the size of a byte vector with its factors.
inline ByteFactors FactorsOf(const std::uint8_t* vector, std::size_t stride) {
  ByteFactors factors;
  std::memcpy(&factors, vector + stride - sizeof(factors), sizeof(factors));
  return factors;
}

// A byte panel holds this many byte vectors, with their factors, interleaved four bytes at a time.
inline constexpr std::size_t kBytePanelColumns = 32;

// The limits of least_in_columns.
inline constexpr std::size_t kMostRankedRows = 2048;
inline constexpr std::size_t kMostRanks = 12;

// The kernels of one instruction set. No pointer needs to be aligned.
struct Kernels {
  const char* name;

  float (*squared_l2)(const float* a, const float* b, std::size_t count);
  float (*dot)(const float* a, const float* b, std::size_t count);

  // The position of the first smallest value. `count` is a multiple of kPanelColumns.
  std::size_t (*arg_min)(const float* values, std::size_t count);

  // out[row][column] = bias[column] + rows[row] . column. `panels` is
  // [columns / kPanelColumns][depth][kPanelColumns].
  void (*multiply)(const float* rows, std::size_t row_count, std::size_t row_stride,
                   const float* panels, const float* bias, std::size_t columns, std::size_t depth,
                   float* out);

  // out[row] = matrix[row] . vector, which must fit 32 bits. `depth` is a multiple of 32.
  void (*project)(const std::int16_t* matrix, std::size_t rows, std::size_t depth,
                  const std::int16_t* vector, std::int32_t* out);

  // out[i] = the sum over `runs` of scale * weight * level, for the code at codes + picks.rows[i] *
  // stride.
  void (*weigh_codes)(std::span<const WeightedFields> runs, const std::uint8_t* codes,
                      std::size_t stride, Picks picks, float* out);

  // out[i] = vector . (rows + picks.rows[i] * stride), over `windows` windows of bytes up to 127.
  void (*dot_bytes)(const std::uint8_t* vector, std::size_t windows, const std::uint8_t* rows,
                    std::size_t stride, Picks picks, std::int32_t* out);

  // out[i][column] = the squared distance between a byte panel's column and the byte vector at
  // table + picks[i] * stride.
  void (*measure_panel)(const std::uint8_t* panel, const std::uint8_t* table, std::size_t stride,
                        std::span<const std::uint32_t> picks, float* out);

  // out[rank][column] = the row with the column's least value but `rank`, for `ranks` <= `rows`.
  // `values` is [rows][kBytePanelColumns], and finite. The row's number replaces the lowest bits of
  // each value, so values within 0.025% of each other may rank either way.
  void (*least_in_columns)(const float* values, std::size_t rows, std::size_t ranks,
                           std::uint32_t* out);

  // Sets bit r of masks[b] unless row r of block b has a lower bound above `limit`. That bound is
  // bias - error_scale * error factor + the sum over `runs` of factor * (offset + scale * entries).
  void (*screen_signs)(std::span<const SignRun> runs, float error_scale, float limit,
                       const std::uint8_t* blocks, std::span<std::uint32_t> masks);
};

// Returns the kernels of every instruction set that this CPU has, fastest first. The last is
// PlainKernels().
std::vector<const Kernels*> SupportedKernels();

// The scalar reference implementation, which tests compare the others with.
const Kernels& PlainKernels();

inline const Kernels& BestKernels() {
  static const Kernels& best = *SupportedKernels().front();
  return best;
}

}  // namespace gorgeous
