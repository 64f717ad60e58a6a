#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "shard/index/format/section.h"

namespace gorgeous {

// The settings that trade one search's cost for its recall.
struct Effort {
  // The walk ends once this many of the nearest candidates have been expanded. In a segment with
  // clusters, this many of those are scanned.
  std::uint32_t queue_size = 0;
  // The re-rank margin, in standard deviations of the quantizer's error. A candidate's exact vector
  // is read if an error of that size in its estimate could change the top k.
  float rerank_margin = 0;
  // The early-termination slack. If above 0, each walk chooses its own depth around the queue size:
  // with 0.1, it expands the candidates that are at most 10% farther than its k-th. A query whose
  // nearest neighbours stand out then stops early.
  float termination_slack = 0;

  // The effort for a query that no calibration speaks for. It relies only on the target recall.
  static Effort Cautious(std::uint32_t k, double recall);
  // The effort at `share` of the way from `low` to `high`.
  static Effort Between(const Effort& low, const Effort& high, double share);
  // An effort with `factor` times the queue, which should miss about that many times less.
  Effort Scaled(double factor) const;
};

// The chance that a normally distributed error exceeds a re-rank margin, and the inverse of that.
double ChanceBeyond(float margin);
float MarginForChance(double chance);

// Turns a target recall into an Effort, from measurements that the build made on the segment's own
// rows. It holds one calibration curve, of recall against effort, for each k in kMeasuredK and each
// setting of `estimates`: whether hits may have estimated distances.
class EffortTable {
 public:
  static constexpr std::array<std::uint32_t, 3> kMeasuredK = {1, 10, 100};
  // The build stops measuring a curve once it reaches this recall.
  static constexpr float kTopRecall = 0.995F;

  // One measurement. The struct is stored in segment files as it is.
  struct Point {
    Effort effort;
    float recall = 0;  // A lower confidence bound.
  };
  // The points are in order of rising effort.
  using Curve = std::vector<Point>;

  Curve& curve(bool estimates, std::size_t k_index) { return curves_[estimates ? 1 : 0][k_index]; }

  // Interpolates the effort that gives `recall`, or extrapolates it past the end of the curves. It
  // returns nothing for a recall of 1, which needs an exact search.
  std::optional<Effort> ForRecall(bool estimates, std::uint32_t k, double recall) const;
  // Returns the effort for a queue size that the user chose, with the re-rank margin that the
  // calibration paired with such a queue, and no early termination.
  Effort ForQueueSize(bool estimates, std::uint32_t k, std::uint32_t queue_size) const;

  void Write(SectionWriter& out) const;
  Status Read(SectionReader& in);

 private:
  std::array<std::array<Curve, kMeasuredK.size()>, 2> curves_;
};

}  // namespace gorgeous
