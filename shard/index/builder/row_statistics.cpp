#include "shard/index/builder/row_statistics.h"

#include <algorithm>
#include <cstring>
#include <numeric>

#include "common/vector/distance.h"

namespace gorgeous {
namespace {

bool HoldsExactly(ElementType type, std::span<const float> values) {
  std::vector<std::byte> packed(values.size() * ElementBytes(type));
  if (!FromFloats({1, type}, values, 0, packed.data()).ok()) return false;
  std::vector<float> restored(values.size());
  ToFloats(type, packed.data(), restored);
  return std::memcmp(restored.data(), values.data(), values.size_bytes()) == 0;
}

std::vector<bool> ReplacedRows(std::span<const std::int64_t> ids) {
  LargeArray<std::uint32_t> order(ids.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](std::uint32_t row) { return std::pair(ids[row], row); });
  std::vector<bool> replaced(ids.size());
  for (std::size_t i = 1; i < order.size(); ++i)
    replaced[order[i - 1]] = ids[order[i - 1]] == ids[order[i]];
  return replaced;
}

}  // namespace

Result<std::optional<RowFile>> WithoutRepeatedIds(const RowFile& rows,
                                                  const std::string& directory) {
  LargeArray<std::int64_t> ids(rows.rows());
  RETURN_IF_ERROR(rows.ReadIds(0, ids));
  const std::vector<bool> replaced = ReplacedRows(ids);
  if (std::ranges::find(replaced, true) == replaced.end()) return std::optional<RowFile>();

  ASSIGN_OR_RETURN(RowFile kept, RowFile::Create({directory}, rows.space()));
  const std::size_t vector_bytes = rows.space().vector_bytes();
  std::vector<std::byte> vectors;
  for (std::size_t first = 0; first < ids.size(); ++first) {
    if (replaced[first]) continue;
    std::size_t count = 1;
    while (first + count < ids.size() && !replaced[first + count] &&
           count * vector_bytes < (1 << 18))
      ++count;
    vectors.resize(count * vector_bytes);
    RETURN_IF_ERROR(rows.ReadVectors(first, vectors));
    RETURN_IF_ERROR(kept.Append(std::span(ids).subspan(first, count), vectors));
    first += count - 1;
  }
  return std::optional(std::move(kept));
}

Result<RowStatistics> GatherRowStatistics(const BuildContext& context, const BuildStep& step) {
  const Space& space = context.space();
  std::vector<ElementType> narrower = {ElementType::kUint8, ElementType::kInt8,
                                       ElementType::kFloat16};
  std::erase_if(narrower, [&](ElementType type) {
    return !context.tuning().narrow_vectors || ElementBytes(type) >= ElementBytes(space.type);
  });

  RowStatistics statistics{.ids = {INT64_MAX, INT64_MIN}};
  std::vector<double> sums(space.dimension);
  std::vector<std::int64_t> ids;
  std::vector<std::byte> bytes;
  std::vector<float> values;
  for (std::uint64_t first = 0; first < context.rows(); first += context.chunk_rows()) {
    RETURN_IF_ERROR(context.Report(step, first, context.rows()));
    ids.resize(std::min<std::uint64_t>(context.chunk_rows(), context.rows() - first));
    bytes.resize(ids.size() * space.vector_bytes());
    values.resize(ids.size() * space.dimension);
    RETURN_IF_ERROR(context.file().ReadIds(first, ids));
    RETURN_IF_ERROR(context.file().ReadVectors(first, bytes));
    ToFloats(space.type, bytes.data(), values);
    std::erase_if(narrower, [&](ElementType type) { return !HoldsExactly(type, values); });
    for (std::size_t row = 0; row < ids.size(); ++row) {
      statistics.ids = {std::min(statistics.ids.lowest, ids[row]),
                        std::max(statistics.ids.highest, ids[row])};
      const auto vector = std::span(values).subspan(row * space.dimension, space.dimension);
      Normalise(space.metric, vector);
      statistics.largest_norm = std::max(statistics.largest_norm, SquaredNorm(vector));
      statistics.largest_magnitude =
          std::max(statistics.largest_magnitude, LargestMagnitude(vector));
      for (std::size_t i = 0; i < vector.size(); ++i) sums[i] += vector[i];
    }
  }
  statistics.narrowest_type = narrower.empty() ? space.type : narrower.front();
  for (const double sum : sums)
    statistics.mean.push_back(static_cast<float>(sum / std::max(context.rows(), 1U)));
  return statistics;
}

}  // namespace gorgeous
