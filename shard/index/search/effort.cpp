#include "shard/index/search/effort.h"

#include <algorithm>
#include <cmath>

#include "common/vector/hit.h"

namespace gorgeous {
namespace {

using Ladder = EffortTable::Ladder;

// Keeps the queue size fractional until the end.
struct Blend {
  double queue_size;
  double doubt;
  double reach;
};

Blend BlendOf(const Effort& effort) {
  return {static_cast<double>(effort.queue_size), effort.doubt, effort.reach};
}

Blend Between(const Blend& low, const Blend& high, double share) {
  return {low.queue_size * std::pow(high.queue_size / low.queue_size, share),
          std::lerp(low.doubt, high.doubt, share), std::lerp(low.reach, high.reach, share)};
}

std::optional<Blend> Climb(const Ladder& ladder, double recall) {
  const auto high =
      std::ranges::find_if(ladder, [&](const auto& rung) { return rung.recall >= recall; });
  if (high == ladder.end()) {
    if (ladder.empty() || ladder.back().recall < EffortTable::kExtensibleRecall || recall >= 1)
      return {};
    // Near the top, misses fall at least as fast as the queue grows.
    const double factor = (1 - ladder.back().recall) / (1 - recall);
    const Blend top = BlendOf(ladder.back().effort);
    return Blend{top.queue_size * factor, top.doubt + std::log(factor) / 2,
                 top.reach * (1 + std::log(factor))};
  }
  if (high == ladder.begin()) return BlendOf(high->effort);
  const auto low = high - 1;
  return Between(BlendOf(low->effort), BlendOf(high->effort),
                 (recall - low->recall) / (high->recall - low->recall));
}

// The first measured k that is at least `k`, or the last.
std::size_t LadderAbove(std::uint32_t k) {
  const auto& measured = EffortTable::kMeasuredK;
  return std::lower_bound(measured.begin(), measured.end() - 1, k) - measured.begin();
}

}  // namespace

std::optional<Effort> EffortTable::ForRecall(bool estimates, std::uint32_t k, double recall) const {
  const auto& ladders = ladders_[estimates ? 1 : 0];
  const std::size_t above = LadderAbove(k);
  std::optional<Blend> blend = Climb(ladders[above], recall);
  if (!blend) return {};
  if (k > kMeasuredK[above]) {
    blend->queue_size *= static_cast<double>(k) / kMeasuredK[above];
  } else if (k < kMeasuredK[above]) {
    const std::optional<Blend> below = Climb(ladders[above - 1], recall);
    if (!below) return {};
    const double low_k = kMeasuredK[above - 1];
    blend = Between(*below, *blend, std::log(k / low_k) / std::log(kMeasuredK[above] / low_k));
  }
  if (blend->queue_size > kMaxQueueSize) return {};
  return Effort{static_cast<std::uint32_t>(std::ceil(blend->queue_size)),
                static_cast<float>(blend->doubt), static_cast<float>(blend->reach)};
}

Effort EffortTable::ForQueueSize(bool estimates, std::uint32_t k, std::uint32_t queue_size) const {
  const Ladder& ladder = ladders_[estimates ? 1 : 0][LadderAbove(k)];
  Effort effort{std::max(k, queue_size), 0};
  for (const Rung& rung : ladder) {
    effort.doubt = rung.effort.doubt;
    if (rung.effort.queue_size >= effort.queue_size) return effort;
  }
  if (!ladder.empty()) {
    effort.doubt +=
        std::log(static_cast<float>(effort.queue_size) / ladder.back().effort.queue_size) / 2;
  }
  return effort;
}

void EffortTable::Write(SectionWriter& out) const {
  for (const auto& ladders : ladders_) {
    for (const Ladder& ladder : ladders) out.PutArray(ladder);
  }
}

Status EffortTable::Read(SectionReader& in) {
  for (auto& ladders : ladders_) {
    for (Ladder& ladder : ladders) {
      RETURN_IF_ERROR(in.GetArray(ladder));
      for (const Rung& rung : ladder) {
        RETURN_IF_ERROR(in.Expect(rung.effort.queue_size > 0 && std::isfinite(rung.effort.doubt) &&
                                      rung.effort.reach >= 0 && rung.recall >= 0 &&
                                      rung.recall <= 1,
                                  "calibration"));
      }
    }
  }
  return {};
}

}  // namespace gorgeous
