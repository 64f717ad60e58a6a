#pragma once

#include <span>

#include "coordinator/catalog/records.h"
#include "coordinator/query/routing.h"

// Decides, from how a sample of queries has fared, what their collection's searches should change.
namespace gorgeous::coordinator {

// How one sampled query has fared. Each miss is a share of its true neighbours.
struct QueryScore {
  double target_recall = 0;
  double missed_by_routing = 0;  // They lie in shards that it did not ask.
  double missed_in_shards = 0;
  bool unfamiliar = false;
  double routing_share = kLeastRoutingShare;  // See RoutingShare.
};

struct MeasuredRecall {
  // By how much `recall` may fall short before an operator is warned.
  static constexpr double kTolerance = 0.02;

  // There must be at least one score.
  static MeasuredRecall Of(std::span<const QueryScore> scores);

  bool IsUnderTarget() const { return recall + standard_error < target - kTolerance; }

  double recall = 0;
  double standard_error = 0;
  double target = 0;  // The queries' mean.
};

// Returns `now`, under which `scores` were measured, with more effort or more shards for the
// queries that miss their target.
RecallCorrection Raised(const RecallCorrection& now, std::span<const QueryScore> scores);

// Returns it with the full effort for unfamiliar queries again, if those have become rare. The next
// ones may be of another kind than those that were found to need less.
RecallCorrection WithoutStaleSavings(RecallCorrection now, std::span<const QueryScore> scores);

// The parts of a correction, which are lowered one at a time.
enum class Setting : std::uint8_t { kUnfamiliarEffort, kFamiliarEffort, kBreadth };

// Returns it with less of one setting, if the queries that this is for clearly exceed their target.
RecallCorrection Lowered(const RecallCorrection& now, Setting setting,
                         std::span<const QueryScore> scores);

}  // namespace gorgeous::coordinator
