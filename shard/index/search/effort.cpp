#include "shard/index/search/effort.h"

#include <algorithm>
#include <cmath>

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

Blend Between(const Blend& low, const Blend& high, double share) {
  return {low.queue_size * std::pow(high.queue_size / low.queue_size, share),
          std::lerp(low.rerank_margin, high.rerank_margin, share),
          std::lerp(low.termination_slack, high.termination_slack, share)};
}

// Returns the effort at which the curve gives `recall`, or nothing if it cannot be relied on to.
std::optional<Blend> EffortOnCurve(const Curve& curve, double recall) {
  const auto high =
      std::ranges::find_if(curve, [&](const auto& point) { return point.recall >= recall; });
  if (high == curve.end()) {
    if (curve.empty() || curve.back().recall < EffortTable::kExtensibleRecall || recall >= 1)
      return {};
    // Near the end of a curve, misses fall at least as fast as the queue grows.
    const double factor = (1 - curve.back().recall) / (1 - recall);
    const Blend top = BlendOf(curve.back().effort);
    return Blend{top.queue_size * factor, top.rerank_margin + std::log(factor) / 2,
                 top.termination_slack * (1 + std::log(factor))};
  }
  if (high == curve.begin()) return BlendOf(high->effort);
  const auto low = high - 1;
  return Between(BlendOf(low->effort), BlendOf(high->effort),
                 (recall - low->recall) / (high->recall - low->recall));
}

// Returns the index in kMeasuredK of the first value that is at least `k`, or of the last.
std::size_t CurveAbove(std::uint32_t k) {
  const auto& measured = EffortTable::kMeasuredK;
  return std::lower_bound(measured.begin(), measured.end() - 1, k) - measured.begin();
}

}  // namespace

std::optional<Effort> EffortTable::ForRecall(bool estimates, std::uint32_t k, double recall) const {
  const auto& curves = curves_[estimates ? 1 : 0];
  const std::size_t above = CurveAbove(k);
  std::optional<Blend> blend = EffortOnCurve(curves[above], recall);
  if (!blend) return {};
  if (k > kMeasuredK[above]) {
    blend->queue_size *= static_cast<double>(k) / kMeasuredK[above];
  } else if (k < kMeasuredK[above]) {
    const std::optional<Blend> below = EffortOnCurve(curves[above - 1], recall);
    if (!below) return {};
    const double low_k = kMeasuredK[above - 1];
    blend = Between(*below, *blend, std::log(k / low_k) / std::log(kMeasuredK[above] / low_k));
  }
  if (blend->queue_size > kMaxQueueSize) return {};
  return Effort{static_cast<std::uint32_t>(std::ceil(blend->queue_size)),
                static_cast<float>(blend->rerank_margin),
                static_cast<float>(blend->termination_slack)};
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
