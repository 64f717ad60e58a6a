#include "shard/index/builder/partition.h"

#include <algorithm>
#include <filesystem>
#include <numeric>

#include "common/base/background.h"
#include "common/vector/kmeans.h"
#include "common/vector/panel_matrix.h"

namespace gorgeous {
namespace {

constexpr std::size_t kSampleRowsPerPart = 256;
constexpr int kIterations = 8;
constexpr int kBalancingRounds = 30;
// A part is made to expect at most this share of its capacity, since the sample may understate it.
constexpr double kMostExpectedShare = 0.85;

// Tells how far rows are from each part: by the distance to its centroid, plus a handicap that
// shrinks a part which would overflow. Rows that find their part full are cut off from their
// neighbours in it.
class PartDistances {
 public:
  // `most_share` is the share of all rows that one part can hold.
  PartDistances(std::span<const float> sample, std::size_t dimension, std::size_t parts,
                double most_share)
      : matrix_(parts, dimension), handicaps_(parts), distances_(matrix_.width()) {
    const std::vector<float> centroids = KMeans(sample, dimension, parts, kIterations);
    for (std::size_t part = 0; part < parts; ++part)
      matrix_.SetDistanceColumn(part, &centroids[part * dimension]);
    for (int round = 0; round < kBalancingRounds; ++round) {
      if (!ShrinkLargeParts(sample, dimension, most_share)) break;
    }
  }

  // The result is valid until the next call.
  std::span<const float> From(const float* row) {
    matrix_.Multiply(row, 1, 0, distances_.data());
    for (std::size_t part = 0; part < handicaps_.size(); ++part)
      distances_[part] += handicaps_[part];
    return std::span(distances_).first(handicaps_.size());
  }

 private:
  // Returns false if no part is too large.
  bool ShrinkLargeParts(std::span<const float> sample, std::size_t dimension, double most_share) {
    const double row_share = static_cast<double>(dimension) / static_cast<double>(sample.size());
    std::vector<double> shares(handicaps_.size());
    std::vector<double> leads(
        handicaps_.size());  // Over the third nearest part, weighted by share.
    std::vector<std::uint16_t> nearest(handicaps_.size());
    std::iota(nearest.begin(), nearest.end(), 0);
    for (std::size_t at = 0; at < sample.size(); at += dimension) {
      OfferCore();
      const std::span<const float> distances = From(&sample[at]);
      std::partial_sort(
          nearest.begin(), nearest.begin() + 3, nearest.end(),
          [&](std::uint16_t a, std::uint16_t b) { return distances[a] < distances[b]; });
      for (const std::uint16_t part : {nearest[0], nearest[1]}) {
        shares[part] += row_share;
        leads[part] += row_share * (distances[nearest[2]] - distances[part]);
      }
    }
    bool shrunk = false;
    for (std::size_t part = 0; part < shares.size(); ++part) {
      const double excess = 1 - kMostExpectedShare * most_share / std::max(shares[part], row_share);
      if (excess <= 0 || shares[part] == 0) continue;
      handicaps_[part] += static_cast<float>((excess + 0.02) * leads[part] / shares[part] / 2);
      shrunk = true;
    }
    return shrunk;
  }

  PanelMatrix matrix_;
  std::vector<float> handicaps_;
  std::vector<float> distances_;
};

// Returns the nearest part other than `except` that has a free place, and takes that place. Returns
// kNone if there is no such part.
std::uint16_t TakePlace(std::span<const float> distances, std::span<std::uint64_t> places,
                        std::uint16_t except) {
  std::uint16_t nearest = Partition::kNone;
  for (std::size_t part = 0; part < places.size(); ++part) {
    if (places[part] == 0 || part == except) continue;
    if (nearest == Partition::kNone || distances[part] < distances[nearest]) nearest = part;
  }
  if (nearest != Partition::kNone) --places[nearest];
  return nearest;
}

// The check of free space before a build does not count the points, so they must fit beside all
// that it does count: the segment, the lists, and what a server keeps free.
bool HasRoomForPoints(const BuildContext& context) {
  constexpr std::uint64_t kListBytesPerRow = 256;
  constexpr std::uint64_t kSpareBytes = 16 << 20;
  const std::uint64_t row_bytes = 2 * PointSet::BytesPerPoint(context.space()) +
                                  context.space().vector_bytes() + kListBytesPerRow;
  std::error_code error;
  const std::uint64_t free_bytes = std::filesystem::space(context.directory(), error).available;
  return !error && free_bytes >= row_bytes * context.rows() + kSpareBytes;
}

}  // namespace

Result<Partition> Partition::Make(const BuildContext& context, const RowStatistics& statistics,
                                  std::uint64_t capacity, const BuildStep& step) {
  Partition partition(context, statistics);
  if (context.rows() > capacity) RETURN_IF_ERROR(partition.Divide(capacity, step));
  return partition;
}

Status Partition::Divide(std::uint64_t capacity, const BuildStep& step) {
  const std::uint64_t rows = context_.rows();
  // Each row takes two places, and a third of all places stay free.
  const std::uint64_t parts = 3 * rows / capacity + 1;
  if (parts >= kNone) {
    return Error(Code::kLimitExceeded, "the build would need {} parts: raise its memory limit",
                 parts);
  }
  parts_ = parts;
  const std::size_t dimension = context_.space().dimension;
  std::vector<float> values;
  const std::size_t sample_rows = std::min(
      parts * kSampleRowsPerPart, context_.working_bytes() / 2 / (dimension * sizeof(float)));
  RETURN_IF_ERROR(context_.ReadRows(context_.PickRows(sample_rows, 2), values));
  PartDistances part_distances(std::exchange(values, {}), dimension, parts,
                               static_cast<double>(capacity) / static_cast<double>(rows));

  std::vector<std::uint8_t> point(PointSet::BytesPerPoint(context_.space()));
  if (HasRoomForPoints(context_)) {
    ASSIGN_OR_RETURN(BucketFile points,
                     BucketFile::Create(context_.directory(), {point.size(), 2 * parts, capacity,
                                                               context_.working_bytes() / 4}));
    points_.emplace(std::move(points));
  }
  std::vector<std::uint64_t> places(parts, capacity);
  for (std::uint64_t first = 0; first < rows; first += context_.chunk_rows()) {
    RETURN_IF_ERROR(context_.Report(step, first, rows));
    const std::uint64_t end = std::min(first + context_.chunk_rows(), rows);
    RETURN_IF_ERROR(context_.ReadRange(first, end, values));
    for (std::uint64_t row = first; row < end; ++row) {
      const auto vector = std::span(values).subspan((row - first) * dimension, dimension);
      const std::span<const float> distances = part_distances.From(vector.data());
      const std::size_t primary = rows_[row].primary = TakePlace(distances, places, kNone);
      const std::size_t secondary = rows_[row].secondary = TakePlace(distances, places, primary);
      if (!points_) continue;
      PointSet::Encode(context_.space().metric, statistics_, vector, point.data());
      RETURN_IF_ERROR(points_->Add(2 * primary, std::as_bytes(std::span(point))));
      if (secondary != kNone)
        RETURN_IF_ERROR(points_->Add(2 * secondary + 1, std::as_bytes(std::span(point))));
    }
  }
  return points_ ? points_->Flush() : Status();
}

Partition::Members Partition::MembersOf(std::uint32_t part) const {
  Members members;
  for (std::uint32_t row = 0; row < rows_.size(); ++row) {
    if (rows_[row].primary == part) members.rows.push_back(row);
  }
  members.primaries = members.rows.size();
  for (std::uint32_t row = 0; row < rows_.size(); ++row) {
    if (rows_[row].secondary == part) members.rows.push_back(row);
  }
  return members;
}

Result<PointSet> Partition::TakePoints(std::uint32_t part, const Members& members) const {
  if (!points_) return PointSet::Load(context_, statistics_, members.rows);
  PointSet set(context_.space(), members.rows.size());
  std::span<std::byte> rest = set.bytes();
  for (const std::size_t bucket : {2 * part, 2 * part + 1}) {
    const std::size_t size_bytes = points_->records(bucket) * set.stride();
    RETURN_IF_ERROR(points_->Read(bucket, 0, rest.first(size_bytes)));
    points_->Discard(bucket);
    rest = rest.subspan(size_bytes);
  }
  return set;
}

}  // namespace gorgeous
