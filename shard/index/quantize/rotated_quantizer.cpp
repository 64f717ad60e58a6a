#include "shard/index/quantize/rotated_quantizer.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <numeric>

#include "common/vector/distance.h"
#include "shard/index/format/bits.h"
#include "shard/index/quantize/field_widths.h"
#include "shard/index/quantize/random_rotation.h"

namespace gorgeous {
namespace {

// The fixed-point value of 1. Unit vectors then fit 16 bits, and their dot products 32.
constexpr float kFixedPointOne = 32000;

// A level is the whole number that a field stands for. For each field width, these give the level
// that means 0, and the number of levels in one standard deviation.
constexpr std::array<float, kFieldBits.size()> kMiddleLevel = {63.5F, 31.5F, 1.5F, 0.5F};
constexpr std::array<float, kFieldBits.size()> kLevelsPerDeviation = {17, 11.5F, 1.0043F, 0.6267F};

// A tier is the run of axes whose fields have one width. Field f of its byte b belongs to the axis
// first_axis + f * bytes + b.
struct Tier {
  std::size_t width;  // Indexes kFieldBits.
  std::uint32_t first_axis;
  std::uint32_t offset_bytes;
  std::uint32_t bytes;
  float deviation = 0;  // Of its axes, relative to the other tiers'.

  std::uint32_t fields() const { return 8 / kFieldBits[width]; }
  std::uint32_t axes() const { return bytes * fields(); }
  std::uint32_t windows() const { return (bytes + kWindowBytes - 1) / kWindowBytes; }
};

struct Tables {
  std::uint32_t code_bytes = 0;
  FieldBytes field_bytes{};
  std::array<float, kFieldBits.size()> deviations{};
  std::vector<float> mean;
  // [kept axes][Depth()], or empty to use a RandomRotation.
  std::vector<std::int16_t> projection;
  // As in PrincipalAxes. If this is empty, queries use `projection` too.
  std::vector<std::int16_t> query_projection;
  float product_scale = 1;
};

std::size_t Depth(const Space& space) { return (space.dimension + 31) / 32 * 32; }

std::vector<Tier> TiersOf(const Tables& tables) {
  std::vector<Tier> tiers;
  std::uint32_t axis = 0;
  std::uint32_t offset = 0;
  for (std::size_t width = 0; width < kFieldBits.size(); ++width) {
    if (tables.field_bytes[width] == 0) continue;
    tiers.push_back({width, axis, offset, tables.field_bytes[width], tables.deviations[width]});
    axis += tiers.back().axes();
    offset += tiers.back().bytes;
  }
  return tiers;
}

void StoreFloat24(float value, std::uint8_t* out) {
  const std::uint32_t rounded = (std::bit_cast<std::uint32_t>(value) + 0x80) >> 8;
  std::memcpy(out, &rounded, 3);
}

// Reads what StoreFloat24 wrote. The byte before `from` must be readable too.
float LoadFloat24(const std::uint8_t* from) {
  return std::bit_cast<float>(LoadUnaligned<std::uint32_t>(from - 1) & 0xFFFFFF00U);
}

// Returns the field value whose level is nearest to `level`.
unsigned NearestField(std::size_t width, float level) {
  // Levels are whole numbers, so the midpoints between them are multiples of a half.
  static constexpr auto kNibbleAtHalfLevel = [] {
    std::array<std::uint8_t, 128> nibbles{};
    for (unsigned half = 0, nibble = 0; half < nibbles.size(); ++half) {
      if (nibble < 15 && half >= 0U + kNibbleLevels[nibble] + kNibbleLevels[nibble + 1]) ++nibble;
      nibbles[half] = nibble;
    }
    return nibbles;
  }();
  level = std::clamp(level, 0.0F, 2 * kMiddleLevel[width]);
  return kFieldBits[width] == 4 ? kNibbleAtHalfLevel[static_cast<int>(2 * level)]
                                : RoundToInt(level);
}

// The field's level, less the level that means 0.
float CentredLevel(std::size_t width, unsigned field) {
  return static_cast<float>(kFieldBits[width] == 4 ? kNibbleLevels[field] : field) -
         kMiddleLevel[width];
}

class RotatedQuantizer final : public LinearQuantizer {
 public:
  RotatedQuantizer(const Space& space, Tables tables)
      : space_(space),
        tables_(std::move(tables)),
        tiers_(TiersOf(tables_)),
        kept_axes_(tiers_.back().first_axis + tiers_.back().axes()),
        rotation_(tables_.projection.empty() ? space.dimension : 0) {
    for (const Tier& tier : tiers_) weight_count_ += tier.windows() * tier.fields() * kWindowBytes;
  }

  QuantizerKind kind() const override {
    return IsWeighted() ? QuantizerKind::kWeighted : QuantizerKind::kRotated;
  }
  std::uint32_t code_bytes() const override { return tables_.code_bytes; }
  std::uint64_t table_bytes() const override {
    return (tables_.projection.size() + tables_.query_projection.size()) * sizeof(std::int16_t) +
           tables_.mean.size() * sizeof(float);
  }

  void Encode(std::span<const float> rows, std::uint8_t* codes) const override {
    PreparedQuery work;
    for (std::size_t at = 0; at < rows.size(); at += space_.dimension, codes += code_bytes()) {
      Subtract(rows.subspan(at, space_.dimension), tables_.mean, work.centred);
      Rotate(tables_.projection, 1, work);
      std::memset(codes, 0, code_bytes());
      // After a random rotation the kept axes are a fair sample, and stand in for the dropped ones.
      const float norm = SquaredNorm(tables_.projection.empty() ? work.centred : work.values);
      const float scale = ScaleTo(norm, FillFields(work.values, codes));
      // A distance is the query's offset + bias + scale * (query . levels).
      const float bias = IsInnerProduct() ? 0 : SquaredNorm(work.centred) * NormWeight();
      StoreFloat24(scale * ProductWeight(), codes + code_bytes() - 6);
      StoreFloat24(bias, codes + code_bytes() - 3);
    }
  }

  void EncodeResiduals(std::span<const float> rows, const std::uint8_t* mean, float stretch,
                       std::uint8_t* codes) const override {
    // A row that lies mostly along the dropped axes would get an error without bound.
    constexpr float kMostStretch = 4;
    std::vector<float> of_mean(kept_axes_);
    const float bias_of_mean = Decode(mean, of_mean);
    for (float& weight : of_mean) weight /= ProductWeight();
    PreparedQuery work;
    std::vector<float> residual(kept_axes_);
    std::vector<float> weights(kept_axes_);
    for (std::size_t at = 0; at < rows.size(); at += space_.dimension, codes += code_bytes()) {
      Subtract(rows.subspan(at, space_.dimension), tables_.mean, work.centred);
      Rotate(tables_.projection, 1, work);
      const float norm = SquaredNorm(work.centred);
      // As in Encode, randomly rotated axes always stand in for the dropped ones. The length along
      // weighted axes says nothing about those.
      const float whole = ScaleTo(norm, SquaredNorm(work.values));
      const float factor = tables_.projection.empty() ? whole
                           : IsWeighted()             ? 1
                                          : std::lerp(1.0F, std::min(whole, kMostStretch), stretch);
      for (std::size_t i = 0; i < kept_axes_; ++i)
        residual[i] = work.values[i] * factor - of_mean[i];
      std::memset(codes, 0, code_bytes());
      const float scale = ScaleTo(SquaredNorm(residual), FillFields(residual, codes));
      StoreFloat24(scale * ProductWeight(), codes + code_bytes() - 6);
      float bias = (IsInnerProduct() ? 0 : norm * NormWeight()) - bias_of_mean;
      // The queries that matter lie near the row. So the bias takes out the error that the row
      // would see as a query, and what is left grows only with a query's offset from it.
      if (!IsInnerProduct() && !IsWeighted()) {
        Decode(codes, weights);
        for (std::size_t i = 0; i < kept_axes_; ++i)
          residual[i] = residual[i] * ProductWeight() - weights[i];
        bias += BestKernels().dot(work.values.data(), residual.data(), kept_axes_);
      }
      StoreFloat24(bias, codes + code_bytes() - 3);
    }
  }

  void Prepare(std::span<const float> query, PreparedQuery& out) const override {
    if (IsInnerProduct()) {
      out.centred.assign(query.begin(), query.end());
      out.distance_offset = -BestKernels().dot(query.data(), tables_.mean.data(), query.size());
    } else {
      Subtract(query, tables_.mean, out.centred);
      out.distance_offset = SquaredNorm(out.centred) * NormWeight();
    }
    Rotate(IsWeighted() ? tables_.query_projection : tables_.projection, tables_.product_scale,
           out);
    out.error_scale = IsWeighted() ? ScaleTo(std::sqrt(SquaredNorm(out.values)),
                                             std::sqrt(SquaredNorm(out.centred)))
                                   : 1;
    out.weights.assign(weight_count_, 0);
    out.runs.clear();
    out.dot_offset = 0;
    std::int8_t* weights = out.weights.data();
    for (const Tier& tier : tiers_) {
      AddRun(tier, weights, out);
      weights += tier.windows() * tier.fields() * kWindowBytes;
    }
  }

  void Score(const PreparedQuery& query, const std::uint8_t* codes, Picks picks,
             float* out) const override {
    const std::size_t stride = code_bytes();
    BestKernels().weigh_codes(query.runs, codes, stride, picks, out);
    for (const std::uint32_t pick : picks.rows.first(picks.count)) {
      const std::uint8_t* end = codes + pick * stride + stride;
      *out = query.distance_offset + LoadFloat24(end - 3) +
             LoadFloat24(end - 6) * (*out + query.dot_offset);
      ++out;
    }
  }

  std::vector<AxisGroup> AxisGroups() const override {
    std::vector<AxisGroup> groups;
    groups.reserve(tiers_.size());
    for (const Tier& tier : tiers_)
      groups.push_back({tier.first_axis, tier.axes(), tier.deviation});
    return groups;
  }

  float Decode(const std::uint8_t* code, std::span<float> weights) const override {
    const float scale = LoadFloat24(code + code_bytes() - 6);
    float* weight = weights.data();
    for (const Tier& tier : tiers_) {
      const unsigned bits = kFieldBits[tier.width];
      const float step = scale * Step(tier);
      for (unsigned shift = 0; shift < 8; shift += bits) {
        for (std::size_t byte = 0; byte < tier.bytes; ++byte) {
          const unsigned field = code[tier.offset_bytes + byte] >> shift & ((1U << bits) - 1);
          *weight++ = step * CentredLevel(tier.width, field);
        }
      }
    }
    return LoadFloat24(code + code_bytes() - 3);
  }

  double PrepareMicroseconds() const override {
    return 0.005 * space_.dimension + 0.00005 * static_cast<double>(tables_.projection.size());
  }
  double ScoreMicroseconds() const override {
    return 0.012 + 0.00008 * code_bytes() + 0.00002 * static_cast<double>(weight_count_);
  }

  void WriteTables(SectionWriter& out) const override {
    out.Put(tables_.code_bytes);
    out.Put(tables_.field_bytes);
    out.Put(tables_.deviations);
    out.PutArray(tables_.mean);
    out.PutArray(tables_.projection);
    if (!IsWeighted()) return;
    out.PutArray(tables_.query_projection);
    out.Put(tables_.product_scale);
  }

 private:
  bool IsWeighted() const { return !tables_.query_projection.empty(); }
  bool IsInnerProduct() const { return space_.metric == Metric::kInnerProduct; }
  // Between unit vectors, 1 - cos is half the squared distance.
  float NormWeight() const { return space_.metric == Metric::kCosine ? 0.5F : 1.0F; }
  // What the product of a query and a row counts towards their distance.
  float ProductWeight() const { return space_.metric == Metric::kL2 ? -2.0F : -1.0F; }

  // Turns work.centred into work.values, one for each kept axis, times `factor`.
  void Rotate(std::span<const std::int16_t> projection, float factor, PreparedQuery& work) const {
    if (projection.empty()) {
      work.values = work.centred;
      rotation_.Apply(work.values);
      work.values.resize(kept_axes_);
      return;
    }
    const float norm = std::sqrt(SquaredNorm(work.centred));
    const float scale = ScaleTo(kFixedPointOne, norm);
    work.fixed_point.assign(Depth(space_), 0);
    for (std::size_t i = 0; i < work.centred.size(); ++i) {
      work.fixed_point[i] = static_cast<std::int16_t>(RoundToInt(work.centred[i] * scale));
    }
    work.projected.resize(kept_axes_);
    BestKernels().project(projection.data(), kept_axes_, Depth(space_), work.fixed_point.data(),
                          work.projected.data());
    const float back = factor * norm / (kFixedPointOne * kFixedPointOne);
    work.values.resize(kept_axes_);
    for (std::size_t i = 0; i < kept_axes_; ++i)
      work.values[i] = static_cast<float>(work.projected[i]) * back;
  }

  // Quantizes `values` into the code's fields, and returns the dot product of the two.
  float FillFields(std::span<const float> values, std::uint8_t* code) const {
    // The vector's size in deviations, and no less than keeps the widest fields from clipping.
    float relative_norm = 0;
    float size = 0;
    for (const Tier& tier : tiers_) {
      const auto part = values.subspan(tier.first_axis, tier.axes());
      relative_norm +=
          SquaredNorm(part) / tier.deviation / tier.deviation / static_cast<float>(kept_axes_);
      if (kFieldBits[tier.width] == 8) size = LargestMagnitude(part) / Step(tier) / kMiddleLevel[0];
    }
    size = std::max(size, std::sqrt(relative_norm));

    float dot = 0;
    for (const Tier& tier : tiers_) {
      const float to_levels = ScaleTo(1, size * Step(tier));
      const float middle = kMiddleLevel[tier.width];
      const unsigned bits = kFieldBits[tier.width];
      const float* value = &values[tier.first_axis];
      for (unsigned shift = 0; shift < 8; shift += bits) {
        for (std::size_t byte = 0; byte < tier.bytes; ++byte, ++value) {
          const unsigned field = NearestField(tier.width, *value * to_levels + middle);
          code[tier.offset_bytes + byte] |= field << shift;
          dot += *value * Step(tier) * CentredLevel(tier.width, field);
        }
      }
    }
    return dot;
  }

  static float Step(const Tier& tier) { return tier.deviation / kLevelsPerDeviation[tier.width]; }

  // Rounds the query's values for one tier to signed bytes.
  void AddRun(const Tier& tier, std::int8_t* weights, PreparedQuery& out) const {
    // Start the windows early rather than let them run into the next code, which may not be cached.
    const std::uint32_t end = tier.offset_bytes + tier.windows() * kWindowBytes;
    const std::uint32_t lead = std::min(tier.offset_bytes, end - std::min(end, code_bytes()));
    const auto values = std::span(out.values).subspan(tier.first_axis, tier.axes());
    const float largest = LargestMagnitude(values);
    const float to_weight = ScaleTo(127, largest);
    int sum = 0;
    for (std::size_t field = 0; field < tier.fields(); ++field) {
      for (std::size_t byte = 0; byte < tier.bytes; ++byte) {
        const int weight = RoundToInt(values[field * tier.bytes + byte] * to_weight);
        const std::size_t at = lead + byte;
        weights[(at / kWindowBytes * tier.fields() + field) * kWindowBytes + at % kWindowBytes] =
            static_cast<std::int8_t>(weight);
        sum += weight;
      }
    }
    const float scale = largest / 127 * Step(tier);
    out.runs.push_back(
        {tier.offset_bytes - lead, tier.windows(), kFieldBits[tier.width], scale, weights});
    out.dot_offset -= scale * kMiddleLevel[tier.width] * static_cast<float>(sum);
  }

  Space space_;
  Tables tables_;
  std::vector<Tier> tiers_;
  std::size_t kept_axes_;
  std::size_t weight_count_ = 0;
  RandomRotation rotation_;
};

// Appends a tier's axes to the projection, mixed so that each has the same variance.
void AddProjection(const Space& space, std::span<const float> axes, const Tier& tier,
                   std::vector<std::int16_t>& projection) {
  if (axes.empty()) return;
  const std::size_t depth = Depth(space);
  projection.resize((tier.first_axis + tier.axes()) * depth);
  const RandomRotation rotation(tier.axes());
  std::vector<float> column(tier.axes());
  for (std::size_t i = 0; i < space.dimension; ++i) {
    for (std::size_t axis = 0; axis < column.size(); ++axis) {
      column[axis] = axes[(tier.first_axis + axis) * space.dimension + i];
    }
    rotation.Apply(column);
    for (std::size_t axis = 0; axis < column.size(); ++axis) {
      projection[(tier.first_axis + axis) * depth + i] =
          static_cast<std::int16_t>(RoundToInt(column[axis] * kFixedPointOne));
    }
  }
}

}  // namespace

std::unique_ptr<Quantizer> MakeRotatedQuantizer(const Space& space, const PrincipalAxes& axes,
                                                std::uint32_t code_bytes) {
  // Without this floor, an axis on which the sample never varied would magnify a later vector.
  constexpr float kMinDeviation = 0.01F;
  Tables tables{code_bytes,
                ChooseFieldWidths(axes.variances, code_bytes - kRotatedFactorBytes),
                {},
                axes.mean};
  for (const Tier& tier : TiersOf(tables)) {
    const auto variances = std::span(axes.variances).subspan(tier.first_axis, tier.axes());
    const float variance =
        std::reduce(variances.begin(), variances.end()) / static_cast<float>(tier.axes());
    tables.deviations[tier.width] = std::max(kMinDeviation, std::sqrt(variance));
    AddProjection(space, axes.axes, tier, tables.projection);
    AddProjection(space, axes.query_axes, tier, tables.query_projection);
  }
  tables.product_scale = axes.product_scale;
  return std::make_unique<RotatedQuantizer>(space, std::move(tables));
}

Result<std::unique_ptr<Quantizer>> ReadRotatedQuantizer(SectionReader& in, const Space& space,
                                                        QuantizerKind kind) {
  Tables tables;
  RETURN_IF_ERROR(in.Get(tables.code_bytes));
  RETURN_IF_ERROR(in.Get(tables.field_bytes));
  RETURN_IF_ERROR(in.Get(tables.deviations));
  RETURN_IF_ERROR(in.GetCoordinates(tables.mean));
  RETURN_IF_ERROR(in.GetArray(tables.projection));
  if (kind == QuantizerKind::kWeighted) {
    RETURN_IF_ERROR(in.GetArray(tables.query_projection));
    RETURN_IF_ERROR(in.Get(tables.product_scale));
    RETURN_IF_ERROR(in.Expect(tables.query_projection.size() == tables.projection.size() &&
                                  tables.product_scale >= 1 &&
                                  tables.product_scale <= kMaxDimension,
                              "weighted quantizer"));
  }
  std::uint64_t bytes = kRotatedFactorBytes;
  std::uint64_t axes = 0;
  for (std::size_t width = 0; width < kFieldBits.size(); ++width) {
    bytes += tables.field_bytes[width];
    axes += std::uint64_t{tables.field_bytes[width]} * 8 / kFieldBits[width];
  }
  RETURN_IF_ERROR(
      in.Expect(axes >= 1 && axes <= space.dimension && bytes <= tables.code_bytes &&
                    tables.mean.size() == space.dimension &&
                    (tables.projection.empty() || tables.projection.size() == axes * Depth(space)),
                "rotated quantizer"));
  return {std::make_unique<RotatedQuantizer>(space, std::move(tables))};
}

}  // namespace gorgeous
