#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "common/vector/kernels.h"
#include "common/vector/space.h"
#include "shard/index/format/section.h"
#include "shard/index/tuning.h"

namespace gorgeous {

// A quantizer may read this far past the last code.
inline constexpr std::size_t kCodeSpareBytes = 64;

// A query in the form that a quantizer scores codes against. Reusing one saves its allocations.
struct PreparedQuery {
  std::vector<float> values;
  std::vector<float> centred;
  std::vector<std::int16_t> fixed_point;
  std::vector<std::int32_t> projected;
  std::vector<std::int8_t> weights;
  std::vector<WeightedFields> runs;
  float dot_offset = 0;
  float distance_offset = 0;
  // Multiplies the error of its estimates. It is 1 unless the codes favour some queries over
  // others.
  float error_scale = 1;
};

// Compresses each vector to a code, a few bytes that stay in memory, and estimates distances from
// codes, so that a search can compare rows without reading them. Vectors and queries must have been
// through Normalise. Thread-safe.
class Quantizer {
 public:
  virtual ~Quantizer() = default;

  virtual QuantizerKind kind() const = 0;
  virtual std::uint32_t code_bytes() const = 0;
  virtual std::uint64_t table_bytes() const = 0;

  // `rows` is [n][dimension], and `codes` is [n][code_bytes].
  virtual void Encode(std::span<const float> rows, std::uint8_t* codes) const = 0;

  // Does the work that is needed once for each query, before Score.
  virtual void Prepare(std::span<const float> query, PreparedQuery& out) const = 0;

  // Estimates the metric's distance to each of codes[picks.rows[i]].
  virtual void Score(const PreparedQuery& query, const std::uint8_t* codes, Picks picks,
                     float* out) const = 0;

  // Rough costs for the planner: one Prepare, and scoring one code that misses the CPU cache.
  virtual double PrepareMicroseconds() const = 0;
  virtual double ScoreMicroseconds() const = 0;

  // Writes what ReadQuantizer reads after the kind.
  virtual void WriteTables(SectionWriter& out) const = 0;
};

std::string_view Name(QuantizerKind kind);

void WriteQuantizer(const Quantizer& quantizer, SectionWriter& out);
Result<std::unique_ptr<Quantizer>> ReadQuantizer(SectionReader& in, const Space& space);

}  // namespace gorgeous
