#include "shard/index/builder/point_set.h"

#include <array>
#include <cstring>

#include "common/base/background.h"
#include "common/base/parallel.h"
#include "common/vector/distance.h"

namespace gorgeous {
namespace {

// Levels are stored with this added, since the byte kernel takes only unsigned values.
constexpr int kZeroLevel = 64;

}  // namespace

std::size_t PointSet::BytesPerPoint(const Space& space) {
  return (space.dimension + kWindowBytes - 1) / kWindowBytes * kWindowBytes + sizeof(Factors);
}

PointSet::PointSet(const Space& space, std::uint32_t size)
    : dimension_(space.dimension),
      stride_(BytesPerPoint(space)),
      size_(size),
      points_(size * stride_) {}

Result<PointSet> PointSet::Load(const BuildContext& context, const RowStatistics& statistics,
                                std::span<const std::uint32_t> rows) {
  PointSet set(context.space(), rows.size());
  const bool augmented = context.space().metric == Metric::kInnerProduct;
  RETURN_IF_ERROR(ParallelFor(
      rows.size(), context.chunk_rows(), context.threads(),
      [&](std::size_t begin, std::size_t end, unsigned) -> Status {
        std::vector<float> values;
        std::vector<float> centred;
        for (std::size_t point = begin; point < end; ++point) {
          RETURN_IF_ERROR(context.ReadRows(rows.subspan(point, 1), values));
          const float extra =
              augmented ? std::sqrt(std::max(0.0F, statistics.largest_norm - SquaredNorm(values)))
                        : 0;
          Subtract(values, statistics.mean, centred);
          set.Encode(centred, extra, &set.points_[point * set.stride_]);
        }
        return {};
      }));
  return set;
}

PointSet::Factors PointSet::FactorsOf(const std::uint8_t* point) const {
  return LoadUnaligned<Factors>(point + stride_ - sizeof(Factors));
}

void PointSet::Encode(std::span<const float> centred, float extra_coordinate,
                      std::uint8_t* out) const {
  const float largest = LargestMagnitude(centred);
  const float to_levels = ScaleTo(kZeroLevel - 1, largest);
  std::int32_t sum = 0;
  std::int32_t squares = 0;
  for (std::size_t i = 0; i < centred.size(); ++i) {
    const int level = RoundToInt(centred[i] * to_levels);
    out[i] = level + kZeroLevel;
    sum += level;
    squares += level * level;
  }
  const float step = largest / (kZeroLevel - 1);
  const Factors factors{step, step * step * static_cast<float>(squares), extra_coordinate, sum};
  std::memcpy(out + stride_ - sizeof(Factors), &factors, sizeof(factors));
}

void PointSet::Distances(const std::uint8_t* from, Picks to, float* out) const {
  constexpr float kRounding = 1e-6F;
  const Factors a = FactorsOf(from);
  const auto offset =
      static_cast<std::int32_t>(kZeroLevel * (a.level_sum + kZeroLevel * std::int64_t(dimension_)));
  std::array<std::int32_t, 64> dots;
  for (std::size_t first = 0; first < to.count; first += dots.size()) {
    if (first > 0) OfferCore();
    const Picks some(to.rows.subspan(first), std::min(to.count - first, dots.size()));
    BestKernels().dot_bytes(from, stride_ / kWindowBytes, points_.data(), stride_, some,
                            dots.data());
    for (std::size_t i = 0; i < some.count; ++i) {
      const Factors b = FactorsOf(PointAt(some.rows[i]));
      const auto dot = static_cast<float>(dots[i] - offset - kZeroLevel * b.level_sum);
      const float distance = a.norm + b.norm - 2 * (a.step * b.step * dot);
      const float extra = a.extra_coordinate - b.extra_coordinate;
      *out++ = (distance > kRounding * a.norm ? distance : 0) + extra * extra;
    }
  }
}

void PointSet::DistancesFromMean(std::span<const std::uint32_t> group,
                                 std::span<const std::uint32_t> to, float* out) const {
  const float share = 1 / static_cast<float>(group.size());
  std::vector<float> mean(dimension_);
  float extra_coordinate = 0;
  for (const std::uint32_t member : group) {
    const std::uint8_t* point = PointAt(member);
    const Factors factors = FactorsOf(point);
    const float weight = factors.step * share;
    for (std::size_t i = 0; i < mean.size(); ++i)
      mean[i] += static_cast<float>(point[i] - kZeroLevel) * weight;
    extra_coordinate += factors.extra_coordinate * share;
  }
  std::vector<std::uint8_t> encoded(stride_);
  Encode(mean, extra_coordinate, encoded.data());
  Distances(encoded.data(), to, out);
}

}  // namespace gorgeous
