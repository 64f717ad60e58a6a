#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "common/vector/space.h"
#include "coordinator/placement/router/calibration.h"
#include "coordinator/placement/router/centroid_table.h"

namespace gorgeous::coordinator {

// How many centroids, at least, are compared with a point and with a query. The defaults are those
// of release 0.1.0. The struct is stored in an encoded router as it is.
struct ScanLengths {
  // For a new router. Few shards have few borders, and a few centroids show on which side one is.
  static ScanLengths For(std::uint32_t shards);

  bool operator==(const ScanLengths&) const = default;

  std::uint32_t placing = 384;
  std::uint32_t voting = 1024;
};

// The data and arithmetic behind a Router. Each centroid belongs to a shard, and a point goes to
// the shard of its nearest centroid. For a query, the centroids near it vote for their shards,
// nearer ones with more weight, and the calibration says what share of the votes makes a shard
// worth asking. Vectors given to it have been through Normalise.
struct RouterModel {
  static constexpr std::uint32_t kMaxShards = 1024;
  static constexpr std::uint32_t kMaxCentroids = 16384;
  static constexpr float kSpreadWeight = 0.4F;

  std::uint32_t ShardOf(std::span<const float> point) const;

  // Replaces `voters` with the centroids around the query, the best first and the rest in no order.
  void FindVoters(std::span<const float> query, std::vector<ScoredCentroid>& voters) const;

  // Replaces `shares` with each shard's share of the votes.
  void CountVotes(std::span<const ScoredCentroid> voters, const Temperature& temperature,
                  std::vector<float>& shares) const;

  // The factor that brings a distance from `query`, as users see it, to the scale of its voters'.
  float ScorePerDistance(std::span<const float> query) const;

  Metric metric = Metric::kL2;
  std::uint32_t shards = 0;
  std::uint64_t rows = 0;  // The collection's size at calibration.
  CentroidTable table;
  std::vector<std::uint16_t> owners;  // Each centroid's shard.
  Calibration calibration;
  std::optional<RouterFamiliarity> familiarity;  // Release 0.1.0 recorded none.
  ScanLengths scan_lengths;
  float marginal_shards = 0;  // As in Router.
};

}  // namespace gorgeous::coordinator
