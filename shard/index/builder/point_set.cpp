#include "shard/index/builder/point_set.h"

#include <array>
#include <cstring>

#include "common/base/background.h"
#include "common/base/parallel.h"
#include "common/vector/byte_vector.h"

namespace gorgeous {

std::size_t PointSet::BytesPerPoint(const Space& space) {
  return ByteVectorStride(space.dimension);
}

PointSet::PointSet(const Space& space, std::uint32_t size)
    : dimension_(space.dimension),
      stride_(BytesPerPoint(space)),
      size_(size),
      points_(size * stride_) {}

Result<PointSet> PointSet::Load(const BuildContext& context, const RowStatistics& statistics,
                                std::span<const std::uint32_t> rows) {
  PointSet set(context.space(), rows.size());
  RETURN_IF_ERROR(ParallelFor(
      rows.size(), context.chunk_rows(), context.threads(),
      [&](std::size_t begin, std::size_t end, unsigned) -> Status {
        std::vector<float> values;
        RETURN_IF_ERROR(context.ReadRows(rows.subspan(begin, end - begin), values));
        for (std::size_t point = begin; point < end; ++point) {
          Encode(context.space().metric, statistics,
                 std::span(values).subspan((point - begin) * set.dimension_, set.dimension_),
                 &set.points_[point * set.stride_]);
        }
        return {};
      }));
  return set;
}

void PointSet::Encode(Metric metric, const RowStatistics& statistics, std::span<float> values,
                      std::uint8_t* out) {
  const float extra = metric == Metric::kInnerProduct
                          ? std::sqrt(std::max(0.0F, statistics.largest_norm - SquaredNorm(values)))
                          : 0;
  for (std::size_t i = 0; i < values.size(); ++i) values[i] -= statistics.mean[i];
  EncodeByteVector(values, extra, out);
}

void PointSet::Distances(const std::uint8_t* from, Picks to, float* out) const {
  constexpr float kRounding = 1e-6F;
  const ByteFactors a = FactorsOf(from, stride_);
  std::array<std::int32_t, 64> dots;
  for (std::size_t first = 0; first < to.count; first += dots.size()) {
    if (first > 0) OfferCore();
    const Picks some(to.rows.subspan(first), std::min(to.count - first, dots.size()));
    BestKernels().dot_bytes(from, stride_ / kWindowBytes, points_.data(), stride_, some,
                            dots.data());
    for (std::size_t i = 0; i < some.count; ++i) {
      const ByteFactors b = FactorsOf(At(some.rows[i]), stride_);
      const auto dot = static_cast<float>(dots[i] - a.offset - b.offset);
      const float distance = a.norm + b.norm - 2 * (a.step * b.step * dot);
      const float extra = a.extra - b.extra;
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
    const std::uint8_t* point = At(member);
    const ByteFactors factors = FactorsOf(point, stride_);
    const float weight = factors.step * share;
    for (std::size_t i = 0; i < mean.size(); ++i)
      mean[i] += static_cast<float>(point[i] - kZeroByte) * weight;
    extra_coordinate += factors.extra * share;
  }
  std::vector<std::uint8_t> encoded(stride_);
  EncodeByteVector(mean, extra_coordinate, encoded.data());
  Distances(encoded.data(), to, out);
}

}  // namespace gorgeous
