#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/quantize/rotated_quantizer.h"

namespace gorgeous {

// Screening this many sign codes costs about as much as scoring one whole code.
inline constexpr std::uint32_t kSignCodesPerCode = 8;

// A query in the form that sign codes are screened against. Reusing one saves its allocations.
struct SignQuery {
  std::vector<std::uint8_t> tables;
  std::vector<SignRun> runs;
  float distance_offset = 0;
  float error_scale = 0;
};

// A coarser copy of a segment's rotated codes, which rules most rows out of a scan far more
// cheaply than scoring them would. It is made when the segment is opened, and never stored.
//
// A sign code keeps one bit for each axis of a code. As in RaBitQ (Gao and Long, 2024), a factor
// for each group of axes makes its estimate unbiased. The axes are rotated at random, so the error
// of that estimate has a known bound for any row and any query, and needs no calibration.
class SignCodes {
 public:
  // What the sign codes of so many rows would take, or 0 if this quantizer's codes can have none.
  static std::uint64_t BytesFor(const Quantizer& quantizer, std::uint64_t rows);

  SignCodes() = default;
  // `codes` is [rows][code_bytes], and BytesFor must be above 0.
  SignCodes(const Quantizer& quantizer, const std::uint8_t* codes, std::uint64_t rows);

  bool empty() const { return blocks_.empty(); }
  std::uint64_t bytes() const { return blocks_.size(); }

  // Screen will allow for an error of `margin` standard deviations.
  void Prepare(const PreparedQuery& query, float margin, SignQuery& out) const;

  // Fills `masks`, one for each block of kSignBlockRows rows from `first_block` on. A row's bit is
  // clear only if the estimate from its whole code is very likely above `limit`. Bits past the last
  // row may be set.
  void Screen(const SignQuery& query, float limit, std::size_t first_block,
              std::span<std::uint32_t> masks) const;

 private:
  void AddRow(std::size_t row, float bias, std::span<const float> weights);

  std::vector<LinearQuantizer::AxisGroup> groups_;
  std::size_t block_bytes_ = 0;
  std::vector<std::uint8_t> blocks_;  // As common/vector/kernels.h describes.
};

}  // namespace gorgeous
