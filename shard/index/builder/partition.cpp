#include "shard/index/builder/partition.h"

#include <algorithm>

#include "common/vector/kmeans.h"
#include "common/vector/panel_matrix.h"

namespace gorgeous {
namespace {

constexpr std::size_t kSampleRowsPerPart = 256;
constexpr int kIterations = 8;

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

}  // namespace

Result<Partition> PartitionRows(const BuildContext& context, std::uint64_t capacity,
                                const BuildStep& step) {
  Partition partition;
  partition.rows.resize(context.rows());
  if (context.rows() <= capacity) return partition;

  // Half of each part is for secondary members. A third of all places stay free, so that few rows
  // find their nearest part full.
  const std::uint64_t parts = 3 * std::uint64_t{context.rows()} / capacity + 1;
  if (parts >= Partition::kNone) {
    return Error(Code::kLimitExceeded, "the build would need {} parts: raise its memory limit",
                 parts);
  }
  partition.parts = parts;
  const std::size_t dimension = context.space().dimension;
  std::vector<float> values;
  const std::size_t sample_rows = std::min(
      parts * kSampleRowsPerPart, context.working_bytes() / 2 / (dimension * sizeof(float)));
  RETURN_IF_ERROR(context.ReadRows(context.PickRows(sample_rows, 2), values));
  const std::vector<float> centroids = KMeans(values, dimension, parts, kIterations);
  PanelMatrix matrix(parts, dimension);
  for (std::size_t part = 0; part < parts; ++part)
    matrix.SetDistanceColumn(part, &centroids[part * dimension]);

  std::vector<std::uint64_t> primary_places(parts, capacity / 2);
  std::vector<std::uint64_t> secondary_places(parts, capacity / 2);
  std::vector<float> distances(matrix.width());
  for (std::uint64_t first = 0; first < context.rows(); first += context.chunk_rows()) {
    RETURN_IF_ERROR(context.Report(step, first, context.rows()));
    const std::uint64_t end = std::min<std::uint64_t>(first + context.chunk_rows(), context.rows());
    RETURN_IF_ERROR(context.ReadRange(first, end, values));
    for (std::uint64_t row = first; row < end; ++row) {
      matrix.Multiply(&values[(row - first) * dimension], 1, 0, distances.data());
      const std::uint16_t primary = TakePlace(distances, primary_places, Partition::kNone);
      partition.rows[row] = {primary, TakePlace(distances, secondary_places, primary)};
    }
  }
  return partition;
}

}  // namespace gorgeous
