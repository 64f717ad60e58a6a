#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "common/vector/panel_matrix.h"
#include "common/vector/space.h"
#include "coordinator/placement/router/calibration.h"

namespace gorgeous::coordinator {

// The ground truth for a router's calibration. While the collection's rows stream past, this tracks
// which shards hold each probe's exact nearest neighbours.
class Probes {
 public:
  // `vectors` is [n][dimension]. Here and below, rows have been through Normalise. The first
  // `held_out` probes stand for new queries, so they are not their own neighbours. The rest, at
  // least one, stand for searches with a stored vector. `depth` neighbours are kept for each.
  Probes(const Space& space, std::vector<float> vectors, std::size_t held_out, std::size_t depth);

  std::size_t size() const { return nearest_.size(); }
  std::span<const float> vector(std::size_t probe) const {
    return std::span(vectors_).subspan(probe * dimension_, dimension_);
  }

  // Compares the probes with more rows, each of which lies in its entry of `shards`. `rows` is
  // [shards.size()][dimension], and is copied once. The first row that equals a held-out probe is
  // taken to be the probe itself.
  Status Observe(std::span<const float> rows, std::span<const std::uint32_t> shards,
                 unsigned threads);

  // The probes, each with up to `depth` neighbours.
  std::vector<RouterProbe> Finish() const;

 private:
  struct Neighbour {
    float distance = 0;
    std::uint32_t shard = 0;

    bool operator<(const Neighbour& other) const { return distance < other.distance; }
  };
  struct Nearest {
    std::vector<Neighbour> heap;  // Farthest first.
    bool seen_itself = false;
  };

  void Centre(std::span<const float> row, float* out) const;
  float NormTerm(std::span<const float> centred) const;
  void Offer(std::size_t probe, std::span<const float> row, std::uint32_t shard);

  std::size_t dimension_;
  std::size_t held_out_;
  std::size_t depth_;
  Metric metric_;  // Euclidean under cosine.
  float to_user_distance_;
  std::vector<float> vectors_;
  std::vector<float> origin_;
  // The probes, in blocks. Multiplying one with a row gives a lower bound of each distance.
  std::vector<PanelMatrix> blocks_;
  std::vector<Nearest> nearest_;
  std::vector<float> limits_;  // The distance that a probe's next neighbour must beat.
};

}  // namespace gorgeous::coordinator
