#include "shard/index/search/familiarity.h"

#include <algorithm>
#include <cmath>

namespace gorgeous {

Familiarity Familiarity::Guess(Metric metric, const EstimateError& error) {
  if (metric == Metric::kInnerProduct) return {};
  const float mean = error.neighbour_distance();
  Ranges ranges;
  ranges.fill({0, mean, 2.5F * mean});
  return {ranges, false};
}

// Distances grow about as the logarithm of the rank, and are taken to go on so past the last k.
UsualRange Familiarity::RangeAt(double rank) const {
  const auto& measured = EffortTable::kMeasuredK;
  if (rank == measured[1]) return ranges_[1];
  const std::size_t below = rank < measured[1] ? 0 : 1;
  const auto share = static_cast<float>(std::log(rank / measured[below]) /
                                        std::log(1.0 * measured[below + 1] / measured[below]));
  const UsualRange& from = ranges_[below];
  const UsualRange& to = ranges_[below + 1];
  const float median = std::lerp(from.median, to.median, share);
  const float within = std::min(share, 1.0F);
  return {median - std::lerp(from.median - from.low, to.median - to.low, within), median,
          median + std::lerp(from.high - from.median, to.high - to.median, within)};
}

float Familiarity::Unfamiliarity(double rank, float least, float most) const {
  if (!is_known()) return 0;
  const UsualRange range = RangeAt(rank);
  const float outside =
      std::max(range.Excess(least), sides_ == Sides::kBoth ? range.Shortfall(most) : 0);
  return std::clamp(outside / kUnusual - 1, 0.0F, 1.0F);
}

void Familiarity::Write(SectionWriter& out) const {
  out.Put(sides_);
  out.Put(ranges_);
}

Status Familiarity::Read(SectionReader& in) {
  RETURN_IF_ERROR(in.Get(sides_));
  RETURN_IF_ERROR(in.Get(ranges_));
  return in.Expect(sides_ <= Sides::kBoth && std::ranges::all_of(ranges_, &UsualRange::IsValid),
                   "ranges of distances");
}

}  // namespace gorgeous
