#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "shard/index/format/section.h"

namespace gorgeous {

// How hard one search tries.
struct Effort {
  // The walk ends once this many of the nearest candidates have been expanded.
  std::uint32_t queue_size = 0;
  // A candidate is read if it is within this many deviations of the quantizer's error of changing
  // the top k.
  float doubt = 0;
  // If above 0, the queue size is only typical, and each walk expands the candidates that are
  // within this share of its k-th distance. Queries with clear answers then stop early.
  float reach = 0;
};

// The recall that efforts gave on a segment's own rows.
class EffortTable {
 public:
  static constexpr std::array<std::uint32_t, 3> kMeasuredK = {1, 10, 100};
  // Measuring stops at this recall.
  static constexpr float kTopRecall = 0.995F;
  // A ladder that reaches this one may be extended past its top.
  static constexpr float kExtensibleRecall = 0.98F;

  struct Rung {
    Effort effort;
    float recall = 0;  // A lower confidence bound.
  };
  // By rising effort.
  using Ladder = std::vector<Rung>;

  Ladder& ladder(bool estimates, std::size_t k_index) {
    return ladders_[estimates ? 1 : 0][k_index];
  }

  // Empty if only an exact search is sure to deliver.
  std::optional<Effort> ForRecall(bool estimates, std::uint32_t k, double recall) const;
  Effort ForQueueSize(bool estimates, std::uint32_t k, std::uint32_t queue_size) const;

  void Write(SectionWriter& out) const;
  Status Read(SectionReader& in);

 private:
  std::array<std::array<Ladder, kMeasuredK.size()>, 2> ladders_;
};

}  // namespace gorgeous
