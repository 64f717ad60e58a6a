#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/vector/prefetch.h"
#include "shard/index/builder/build_context.h"
#include "shard/index/builder/row_statistics.h"
#include "shard/index/resident/large_array.h"

namespace gorgeous {

// The vectors that a graph is built on: some rows, scalar-quantized to 7 bits a dimension so that
// they take little memory and compare quickly. A point is a row's position in the set.
//
// Distances are Euclidean under every metric. Under inner product one more coordinate gives every
// row the same norm, which makes the largest products the nearest points (Bachrach and others,
// 2014). Any thread may read.
class PointSet {
 public:
  static std::size_t BytesPerPoint(const Space& space);

  // Reads and quantizes the rows. Point i is rows[i].
  static Result<PointSet> Load(const BuildContext& context, const RowStatistics& statistics,
                               std::span<const std::uint32_t> rows);

  // Makes a point of a row that has been through Normalise, and leaves `values` changed. `out` has
  // BytesPerPoint, which are 0 past the dimension.
  static void Encode(Metric metric, const RowStatistics& statistics, std::span<float> values,
                     std::uint8_t* out);
  // The caller fills bytes() with such points.
  PointSet(const Space& space, std::uint32_t size);
  std::span<std::byte> bytes() { return std::as_writable_bytes(std::span(points_)); }

  std::uint32_t size() const { return size_; }

  // Writes the squared distances from one point to others, which are exactly 0 between equal rows.
  void Distances(std::uint32_t from, Picks to, float* out) const { Distances(At(from), to, out); }

  // Writes the squared distances from the mean of `group` to the points of `to`.
  void DistancesFromMean(std::span<const std::uint32_t> group, std::span<const std::uint32_t> to,
                         float* out) const;

  // The points are byte vectors: see common/vector/byte_vector.h.
  const std::uint8_t* data() const { return points_.data(); }
  std::size_t stride() const { return stride_; }
  const std::uint8_t* At(std::uint32_t point) const { return &points_[point * stride_]; }

 private:
  void Distances(const std::uint8_t* from, Picks to, float* out) const;

  std::size_t dimension_;
  std::size_t stride_;
  std::uint32_t size_;
  LargeArray<std::uint8_t> points_;
};

}  // namespace gorgeous
