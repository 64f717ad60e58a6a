#include "shard/index/search/effort.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "common/vector/hit.h"

namespace gorgeous {
namespace {

using Curve = EffortTable::Curve;

// An Effort during interpolation, whose queue size is not yet rounded.
struct Blend {
  double queue_size;
  double rerank_margin;
  double termination_slack;
};

Blend BlendOf(const Effort& effort) {
  return {static_cast<double>(effort.queue_size), effort.rerank_margin, effort.termination_slack};
}

Effort Rounded(const Blend& blend) {
  return {static_cast<std::uint32_t>(std::ceil(std::min<double>(blend.queue_size, kMaxQueueSize))),
          static_cast<float>(blend.rerank_margin), static_cast<float>(blend.termination_slack)};
}

Blend Interpolate(const Blend& low, const Blend& high, double share) {
  return {low.queue_size * std::pow(high.queue_size / low.queue_size, share),
          std::lerp(low.rerank_margin, high.rerank_margin, share),
          std::lerp(low.termination_slack, high.termination_slack, share)};
}

// Misses fall about as fast as the queue grows, if the margin and the slack keep up with it.
Blend Scale(const Blend& blend, double factor) {
  const double growth = std::log(factor);
  return {blend.queue_size * factor, std::max(0.0, blend.rerank_margin + growth / 2),
          blend.termination_slack * std::max(0.0, 1 + growth)};
}

// Returns the effort at which the curve, which is not empty, gives `recall`.
Blend EffortOnCurve(const Curve& curve, double recall) {
  const auto high =
      std::ranges::find_if(curve, [&](const auto& point) { return point.recall >= recall; });
  if (high == curve.end())
    return Scale(BlendOf(curve.back().effort), (1 - curve.back().recall) / (1 - recall));
  if (high == curve.begin()) return BlendOf(high->effort);
  const auto low = high - 1;
  return Interpolate(BlendOf(low->effort), BlendOf(high->effort),
                     (recall - low->recall) / (high->recall - low->recall));
}

// Returns the index in kMeasuredK of the first value that is at least `k`, or of the last.
std::size_t CurveAbove(std::uint32_t k) {
  const auto& measured = EffortTable::kMeasuredK;
  return std::lower_bound(measured.begin(), measured.end() - 1, k) - measured.begin();
}

}  // namespace

double ChanceBeyond(float margin) { return std::erfc(margin / std::numbers::sqrt2) / 2; }

float MarginForChance(double chance) {
  float low = 0;
  float high = 8;
  while (high - low > 0.01F) {
    const float middle = (low + high) / 2;
    (ChanceBeyond(middle) > chance ? low : high) = middle;
  }
  return low;
}

Effort Effort::Cautious(std::uint32_t k, double recall) {
  // For a recall of 0.95. Queries that resemble the rows need about a tenth of this.
  constexpr double kQueueSize = 256;
  constexpr double kQueuePlacesPerHit = 3;
  // A candidate that the margin leaves out is near the k-th, so few of them would have been hits.
  constexpr double kChancePerMissed = 2;
  const double missed = 1 - recall;
  const double queue_size = (kQueueSize + kQueuePlacesPerHit * k) * std::pow(0.05 / missed, 0.75);
  return Rounded({std::max<double>(queue_size, k), MarginForChance(kChancePerMissed * missed), 0});
}

Effort Effort::Between(const Effort& low, const Effort& high, double share) {
  return Rounded(Interpolate(BlendOf(low), BlendOf(high), share));
}

Effort Effort::Scaled(double factor) const {
  return factor == 1 ? *this : Rounded(Scale(BlendOf(*this), factor));
}

std::optional<Effort> EffortTable::ForRecall(bool estimates, std::uint32_t k, double recall) const {
  const auto& curves = curves_[estimates ? 1 : 0];
  if (recall >= 1 || std::ranges::any_of(curves, &Curve::empty)) return {};
  const std::size_t above = CurveAbove(k);
  Blend blend = EffortOnCurve(curves[above], recall);
  if (k > kMeasuredK[above]) {
    blend.queue_size *= static_cast<double>(k) / kMeasuredK[above];
  } else if (k < kMeasuredK[above]) {
    const double low_k = kMeasuredK[above - 1];
    blend = Interpolate(EffortOnCurve(curves[above - 1], recall), blend,
                        std::log(k / low_k) / std::log(kMeasuredK[above] / low_k));
  }
  return Rounded(blend);
}

Effort EffortTable::ForQueueSize(bool estimates, std::uint32_t k, std::uint32_t queue_size) const {
  const Curve& curve = curves_[estimates ? 1 : 0][CurveAbove(k)];
  Effort effort{std::max(k, queue_size), 0};
  for (const Point& point : curve) {
    effort.rerank_margin = point.effort.rerank_margin;
    if (point.effort.queue_size >= effort.queue_size) return effort;
  }
  if (!curve.empty()) {
    effort.rerank_margin +=
        std::log(static_cast<float>(effort.queue_size) / curve.back().effort.queue_size) / 2;
  }
  return effort;
}

void EffortTable::Write(SectionWriter& out) const {
  for (const auto& curves : curves_) {
    for (const Curve& curve : curves) out.PutArray(curve);
  }
}

Status EffortTable::Read(SectionReader& in) {
  for (auto& curves : curves_) {
    for (Curve& curve : curves) {
      RETURN_IF_ERROR(in.GetArray(curve));
      for (const Point& point : curve) {
        RETURN_IF_ERROR(in.Expect(
            point.effort.queue_size > 0 && std::isfinite(point.effort.rerank_margin) &&
                point.effort.termination_slack >= 0 && point.recall >= 0 && point.recall <= 1,
            "calibration"));
      }
    }
  }
  return {};
}

}  // namespace gorgeous
