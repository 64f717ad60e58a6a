#pragma once

namespace gorgeous {

// Corrects the effort that a target recall takes in a shard, by what real queries have been
// measured to need. A query is unfamiliar if its distances lie outside those that the shard was
// calibrated on. The two kinds are corrected apart, so that odd queries do not make ordinary ones
// costly.
struct EffortFactors {
  static constexpr float kMost = 8;
  // Unfamiliar queries begin with a generous effort, so theirs may also fall.
  static constexpr float kLeastForUnfamiliar = 1.0F / 32;

  bool IsValid() const {
    return familiar >= 1 && familiar <= kMost && unfamiliar >= kLeastForUnfamiliar &&
           unfamiliar <= kMost;
  }
  bool operator==(const EffortFactors&) const = default;

  float familiar = 1;
  float unfamiliar = 1;
};

}  // namespace gorgeous
