#pragma once

#include "shard/index/quantize/principal_axes.h"
#include "shard/index/quantize/quantizer.h"

namespace gorgeous {

// Each rotated code ends with two 24-bit floats: a scale and a bias.
inline constexpr std::uint32_t kRotatedFactorBytes = 6;

// A quantizer whose estimates are linear in the query's values on rotated axes:
//
//   estimate = PreparedQuery::distance_offset + bias + PreparedQuery::values . weights
class LinearQuantizer : public Quantizer {
 public:
  // Consecutive axes that a random rotation has mixed, so that the data varies alike along each.
  struct AxisGroup {
    std::uint32_t first_axis;
    std::uint32_t axes;
    float deviation;  // Of its axes, relative to the other groups'.
  };

  // Together they cover PreparedQuery::values, in order.
  virtual std::vector<AxisGroup> AxisGroups() const = 0;

  // Fills in a code's weight for each axis, and returns its bias.
  virtual float Decode(const std::uint8_t* code, std::span<float> weights) const = 0;

  // Like Encode, but the codes describe the rows less what the code `mean` stands for. Their error
  // shrinks with the rows' distance from that. A row's estimate is then the Score of its code, plus
  // that of `mean`, less PreparedQuery::distance_offset.
  //
  // `stretch`, from 0 to 1, is how far the axes that a code keeps stand in for those that it drops.
  // At 1 a row's distance from itself is estimated as 0.
  virtual void EncodeResiduals(std::span<const float> rows, const std::uint8_t* mean, float stretch,
                               std::uint8_t* codes) const = 0;
};

// Makes a scalar quantizer on rotated principal axes, with more bits where the data varies more. As
// in RaBitQ (Gao and Long, 2024), a scale for each vector makes the estimates unbiased. SIMD scores
// these codes several times as fast as product codes. `code_bytes` is above kRotatedFactorBytes.
std::unique_ptr<Quantizer> MakeRotatedQuantizer(const Space& space, const PrincipalAxes& axes,
                                                std::uint32_t code_bytes);

Result<std::unique_ptr<Quantizer>> ReadRotatedQuantizer(SectionReader& in, const Space& space,
                                                        QuantizerKind kind);

}  // namespace gorgeous
