#include "shard/index/quantize/sign_codes.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstring>

#include "common/vector/distance.h"

namespace gorgeous {
namespace {

using AxisGroup = LinearQuantizer::AxisGroup;

constexpr std::size_t kBiasesBytes = kSignBlockRows * sizeof(float);
constexpr std::size_t kFactorsBytes = kSignBlockRows * sizeof(std::uint16_t);
// A table has an entry for each combination of the signs of this many axes.
constexpr std::size_t kTableAxes = 4;
constexpr std::size_t kTableEntries = 1 << kTableAxes;
// Rounding a query for its tables moves it by less than this share of its length.
constexpr double kQueryRounding = 0.15;

std::uint32_t SignBytes(const AxisGroup& group) { return (group.axes + 7) / 8; }

std::size_t BlockBytes(std::span<const AxisGroup> groups) {
  std::size_t bytes = kBiasesBytes + kFactorsBytes;
  for (const AxisGroup& group : groups) bytes += kFactorsBytes + SignBytes(group) * kSignBlockRows;
  return bytes;
}

// Stores the upper half of the value's bits, and returns the value that they stand for.
float StoreBfloat16(double value, std::uint8_t* values, std::size_t index) {
  const auto bits = static_cast<std::uint16_t>(
      (std::bit_cast<std::uint32_t>(static_cast<float>(value)) + 0x8000) >> 16);
  std::memcpy(values + index * sizeof(bits), &bits, sizeof(bits));
  return std::bit_cast<float>(std::uint32_t{bits} << 16);
}

// Fills a table with the sum of `weights` over the axes whose sign is positive, less the lowest
// such sum. Returns the sum of the weights' magnitudes.
int FillTable(const std::array<int, kTableAxes>& weights, std::uint8_t* table) {
  int lowest = 0;
  int magnitudes = 0;
  for (const int weight : weights) {
    lowest += std::min(weight, 0);
    magnitudes += std::abs(weight);
  }
  // Eight entries are added up at once, as the bytes of a word. None is negative or above a byte,
  // so the borrows between them cancel out.
  const auto times = [](std::uint64_t ones, int weight) {
    return ones * static_cast<std::uint64_t>(weight);
  };
  constexpr std::uint64_t kAll = 0x0101010101010101;
  const std::uint64_t low = times(kAll, -lowest) + times(0x0100010001000100, weights[0]) +
                            times(0x0101000001010000, weights[1]) +
                            times(0x0101010100000000, weights[2]);
  const std::array<std::uint64_t, 2> entries = {low, low + times(kAll, weights[3])};
  std::memcpy(table, entries.data(), kTableEntries);
  return magnitudes;
}

// Makes the tables for a query's `values` on one group of axes. They must be zeros before.
SignRun MakeRun(std::span<const float> values, std::uint32_t bytes, std::uint8_t* tables) {
  const auto axes_of = [values](std::size_t first) {
    std::array<float, kTableAxes> axes{};
    for (std::size_t i = 0; i < kTableAxes; ++i)
      axes[i] = first + i < values.size() ? values[first + i] : 0;
    return axes;
  };
  float largest = 0;
  for (std::size_t first = 0; first < values.size(); first += kTableAxes) {
    float sum = 0;
    for (const float value : axes_of(first)) sum += std::abs(value);
    largest = std::max(largest, sum);
  }
  // Rounding may add a half to each weight.
  constexpr float kLargestSum = kLargestSignTableEntry - kTableAxes / 2.0F;
  const float to_weight = ScaleTo(kLargestSum, largest);
  int magnitudes = 0;
  for (std::size_t first = 0; first < values.size(); first += kTableAxes) {
    std::array<int, kTableAxes> weights{};
    std::ranges::transform(axes_of(first), weights.begin(),
                           [to_weight](float value) { return RoundToInt(value * to_weight); });
    magnitudes += FillTable(weights, tables + first / kTableAxes * kTableEntries);
  }
  // The dot product with signs of 1 and -1 is twice the entries, less the magnitudes.
  const float unit = largest / kLargestSum;
  return {bytes, 2 * unit, -unit * static_cast<float>(magnitudes), tables};
}

}  // namespace

std::uint64_t SignCodes::BytesFor(const Quantizer& quantizer, std::uint64_t rows) {
  const auto* linear = dynamic_cast<const LinearQuantizer*>(&quantizer);
  if (linear == nullptr) return 0;
  const std::vector<AxisGroup> groups = linear->AxisGroups();
  if (std::ranges::any_of(groups,
                          [](const auto& each) { return SignBytes(each) > kLongestSignRunBytes; }))
    return 0;
  return (rows + kSignBlockRows - 1) / kSignBlockRows * BlockBytes(groups);
}

SignCodes::SignCodes(const Quantizer& quantizer, const std::uint8_t* codes, std::uint64_t rows)
    : blocks_(BytesFor(quantizer, rows)) {
  const auto& linear = dynamic_cast<const LinearQuantizer&>(quantizer);
  groups_ = linear.AxisGroups();
  block_bytes_ = BlockBytes(groups_);
  std::vector<float> weights(groups_.back().first_axis + groups_.back().axes);
  for (std::size_t row = 0; row < rows; ++row) {
    const float bias = linear.Decode(codes + row * quantizer.code_bytes(), weights);
    AddRow(row, bias, weights);
  }
}

// A group's weights w are replaced by f * signs(w), where f makes the difference e perpendicular to
// w. The error for a query q is q . e, whose standard deviation is at most |q| |e| / sqrt(axes -
// 1). The error factor is the largest such ratio to |q| * AxisGroup::deviation among the groups.
void SignCodes::AddRow(std::size_t row, float bias, std::span<const float> weights) {
  std::uint8_t* block = &blocks_[row / kSignBlockRows * block_bytes_];
  const std::size_t lane = row % kSignBlockRows;
  std::memcpy(block + lane * sizeof(bias), &bias, sizeof(bias));
  std::uint8_t* at = block + kBiasesBytes + kFactorsBytes;
  double error_factor = 0;
  for (const AxisGroup& group : groups_) {
    double squares = 0;
    double magnitudes = 0;
    std::uint8_t* signs = at + kFactorsBytes + SignPlace(lane);
    for (std::size_t axis = 0; axis < group.axes; ++axis) {
      const double weight = weights[group.first_axis + axis];
      squares += weight * weight;
      magnitudes += std::abs(weight);
      signs[axis / 8 * kSignBlockRows] |= (weight > 0 ? 1U : 0U) << axis % 8;
    }
    const double factor = StoreBfloat16(magnitudes > 0 ? squares / magnitudes : 0, at, lane);
    const double error_squares = factor * factor * group.axes - 2 * factor * magnitudes + squares;
    const double variance = std::max(error_squares, 0.0) / std::max(group.axes - 1, 1U) +
                            std::pow(kQueryRounding * factor, 2);
    error_factor = std::max(error_factor, std::sqrt(variance) / group.deviation);
    at += kFactorsBytes + SignBytes(group) * kSignBlockRows;
  }
  StoreBfloat16(error_factor, block + kBiasesBytes, lane);
}

void SignCodes::Prepare(const PreparedQuery& query, float margin, SignQuery& out) const {
  std::size_t table_bytes = 0;
  for (const AxisGroup& group : groups_) table_bytes += 2 * kTableEntries * SignBytes(group);
  out.tables.assign(table_bytes, 0);
  out.runs.clear();
  std::uint8_t* tables = out.tables.data();
  double variance = 0;
  for (const AxisGroup& group : groups_) {
    const auto values = std::span(query.values).subspan(group.first_axis, group.axes);
    out.runs.push_back(MakeRun(values, SignBytes(group), tables));
    tables += 2 * kTableEntries * SignBytes(group);
    variance += std::pow(group.deviation, 2) * SquaredNorm(values);
  }
  out.distance_offset = query.distance_offset;
  out.error_scale = margin * static_cast<float>(std::sqrt(variance));
}

void SignCodes::Screen(const SignQuery& query, float limit, std::size_t first_block,
                       std::span<std::uint32_t> masks) const {
  // Where a distance is the small difference of large terms, their rounding must not decide.
  constexpr float kRounding = 1e-6F;
  const float slack = kRounding * std::abs(query.distance_offset);
  BestKernels().screen_signs(query.runs, query.error_scale, limit - query.distance_offset + slack,
                             &blocks_[first_block * block_bytes_], masks);
}

}  // namespace gorgeous
