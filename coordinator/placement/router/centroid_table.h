#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace gorgeous::coordinator {

struct ScoredCentroid {
  float distance = 0;
  std::uint32_t centroid = 0;

  bool operator<(const ScoredCentroid& other) const {
    return distance < other.distance || (distance == other.distance && centroid < other.centroid);
  }
};

// Holds a router's centroids, and finds those near a vector. Centroids are clustered into groups,
// each with a centre, so that a scan can skip the distant groups. A centroid is stored at a byte a
// dimension, as its offset from its group's centre, so neither data far from the origin nor an
// outlier costs precision. Its const methods are thread-safe.
class CentroidTable {
 public:
  static constexpr int kZeroCode = 64;
  static constexpr int kLargestCode = 127;
  // The limit on Parts::stretches below, which keeps inner products finite.
  static constexpr float kMaxStretch = 16;

  // The table as it is stored. A centroid is its group's centre + step * (code - kZeroCode).
  struct Parts {
    std::uint32_t dimension = 0;
    std::vector<float> centres;             // [groups][dimension]
    std::vector<std::uint32_t> group_ends;  // [groups], strictly rising to the centroids' number.
    std::vector<float> steps;               // [centroids]
    // [centroids]: the largest projection of a centroid's points onto it, as a multiple of its
    // length, and at least 1. Under inner product, the longest points are the likeliest hits.
    std::vector<float> stretches;
    std::vector<float> spreads;       // [centroids]: the mean squared distance of its points.
    std::vector<std::uint8_t> codes;  // [centroids][CodeBytes(dimension)]
  };

  static std::size_t CodeBytes(std::size_t dimension);

  // Makes a table from `centres` and `centroids`, both [n][dimension]. Each centroid joins the
  // group of the nearest centre, which changes their order. `origins`, unless null, gets the place
  // in `centroids` of each of the table's.
  static CentroidTable Quantise(std::uint32_t dimension, std::span<const float> centres,
                                std::span<const float> centroids,
                                std::vector<std::uint32_t>* origins = nullptr);

  explicit CentroidTable(Parts parts);

  const Parts& parts() const { return parts_; }
  std::uint32_t size() const { return static_cast<std::uint32_t>(parts_.steps.size()); }

  // Decodes a centroid into `out`, which is [dimension].
  void Reconstruct(std::uint32_t centroid, std::span<float> out) const;

  // These two replace `out` with the centroids of the best groups, in no order: at least `breadth`
  // centroids, or all. The first scores them by squared distance, and the second by the negated
  // inner product times the stretch.
  void ScanByDistance(std::span<const float> vector, std::size_t breadth,
                      std::vector<ScoredCentroid>& out) const;
  void ScanByProduct(std::span<const float> vector, std::size_t breadth,
                     std::vector<ScoredCentroid>& out) const;

 private:
  struct Workspace;

  std::uint32_t GroupBegin(std::size_t group) const {
    return group == 0 ? 0 : parts_.group_ends[group - 1];
  }
  const float* Centre(std::size_t group) const { return &parts_.centres[group * parts_.dimension]; }

  static Workspace& ThreadWorkspace();
  void PickGroups(std::size_t breadth, Workspace& work) const;
  std::span<const float> MultiplyOffsets(std::size_t group, std::size_t first_pick,
                                         Workspace& work) const;

  Parts parts_;
  std::vector<float> mean_centre_;      // [dimension]
  std::vector<float> squared_offsets_;  // [centroids]
  // [centroids]: the squared offset, plus twice its product with (its centre - mean_centre_).
  std::vector<float> terms_from_mean_;
  std::vector<float> group_stretches_;  // [groups]
};

// Cuts `scored` down to its best `count`, best first.
void KeepBest(std::size_t count, std::vector<ScoredCentroid>& scored);

// Returns the index of the row nearest to `vector` by Euclidean distance, the first if several tie.
// `rows` is [n][vector.size()].
std::size_t NearestRow(std::span<const float> rows, std::span<const float> vector);

}  // namespace gorgeous::coordinator
