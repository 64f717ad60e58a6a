#pragma once

#include <array>

#include "common/vector/familiarity.h"
#include "shard/index/format/section.h"
#include "shard/index/quantize/estimate_error.h"
#include "shard/index/search/effort.h"

namespace gorgeous {

// Tells the queries that a segment's calibration speaks for from those that it does not, by how far
// their neighbours are. A text among images is unfamiliar, and so is a query whose filter or whose
// large k sends it out of its own cluster.
class Familiarity {
 public:
  // The distances to the probes' k-th neighbours, for each of EffortTable::kMeasuredK. Under inner
  // product they are divided by the probe's length.
  using Ranges = std::array<UsualRange, EffortTable::kMeasuredK.size()>;

  // Finds every query familiar.
  Familiarity() = default;
  // If the probes were not rows but sample queries, then nearer neighbours are unfamiliar too.
  Familiarity(const Ranges& ranges, bool of_sample_queries)
      : ranges_(ranges), sides_(of_sample_queries ? Sides::kBoth : Sides::kFar) {}
  // For a segment of release 0.1.0, which recorded only a mean, and under inner product not that.
  static Familiarity Guess(Metric metric, const EstimateError& error);

  bool is_known() const { return sides_ != Sides::kNone; }

  // Returns 0 for a familiar query, 1 for a wholly unfamiliar one, or a value in between. Its
  // neighbour of this `rank` is between `least` and `most` away, in the units of Ranges.
  float Unfamiliarity(double rank, float least, float most) const;

  void Write(SectionWriter& out) const;
  Status Read(SectionReader& in);

 private:
  enum class Sides : std::uint32_t { kNone, kFar, kBoth };

  UsualRange RangeAt(double rank) const;

  Ranges ranges_{};
  Sides sides_ = Sides::kNone;
};

}  // namespace gorgeous
