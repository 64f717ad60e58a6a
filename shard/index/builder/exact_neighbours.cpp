#include "shard/index/builder/exact_neighbours.h"

#include <array>
#include <atomic>
#include <numeric>

#include "common/base/background.h"
#include "common/base/parallel.h"
#include "common/vector/byte_vector.h"
#include "common/vector/kmeans.h"
#include "shard/index/search/top_hits.h"

namespace gorgeous {
namespace {

// These many rows share one bound on their rounding errors, so an outlier weakens only theirs.
constexpr std::size_t kScreenedRows = 128;
// Vectors are quantized relative to the mean of this many rows.
constexpr std::size_t kRowsOfCentre = 64;

// Upper bounds on the length of one or more vectors, and on what quantizing them changed.
struct Extent {
  float length = 0;
  float error = 0;
};

// Quantizes a vector so that measuring a query against a row estimates their squared distance or,
// without `squared_length`, their dot product times -2.
Extent QuantizeForBound(std::span<const float> values, bool squared_length, std::uint8_t* out) {
  const std::size_t stride = ByteVectorStride(values.size());
  EncodeByteVector(values, 0, out);
  const float norm = SquaredNorm(values);
  ByteFactors factors = FactorsOf(out, stride);
  factors.norm = squared_length ? norm : 0;
  SetFactors(factors, out, stride);
  const float error = RoundingError(values, out);
  return {std::sqrt(norm) + error, error};
}

class NeighbourFinder {
 public:
  NeighbourFinder(const BuildContext& context, std::vector<float> queries,
                  std::span<const std::size_t> counts, std::vector<float> centre)
      : context_(context),
        space_(context.space()),
        stride_(ByteVectorStride(space_.dimension)),
        rounding_(static_cast<float>(space_.dimension + 16) *
                  std::numeric_limits<float>::epsilon()),
        vectors_(std::move(queries)),
        centre_(std::move(centre)),
        queries_(counts.size()),
        panels_((counts.size() + kBytePanelColumns - 1) / kBytePanelColumns, BytePanel(stride_)) {
    std::iota(picks_.begin(), picks_.end(), 0);
    std::vector<float> centred;
    std::vector<std::uint8_t> bytes(stride_);
    for (std::size_t i = 0; i < counts.size(); ++i) {
      const auto vector = std::span(vectors_).subspan(i * space_.dimension, space_.dimension);
      Normalise(space_.metric, vector);
      Query& query = queries_[i];
      if (IsInnerProduct()) {
        centred.assign(vector.begin(), vector.end());
        query.constant = 2 * Distance(space_.metric, vector, centre_.data());
        query.magnitude = 2 * std::sqrt(SquaredNorm(vector)) * std::sqrt(SquaredNorm(centre_));
      } else {
        Subtract(vector, centre_, centred);
        query.magnitude = space_.metric == Metric::kCosine ? 2 : 0;
      }
      query.extent = QuantizeForBound(centred, !IsInnerProduct(), bytes.data());
      panels_[i / kBytePanelColumns].SetColumn(i % kBytePanelColumns, bytes.data());
      const MutexLock lock(query.mutex);
      query.nearest.Reset(counts[i]);
    }
  }

  // Compares some rows with every query. Thread-safe.
  Status Compare(std::size_t begin, std::size_t end) {
    const std::size_t dimension = space_.dimension;
    std::vector<std::byte> stored((end - begin) * space_.vector_bytes());
    RETURN_IF_ERROR(context_.file().ReadVectors(begin, stored));
    std::vector<float> values((end - begin) * dimension);
    ToFloats(space_.type, stored.data(), values);
    std::vector<std::uint8_t> table(std::min(end - begin, kScreenedRows) * stride_);
    std::vector<float> centred(dimension);
    for (std::size_t first = begin; first < end; first += kScreenedRows) {
      Tile tile{first, std::min(kScreenedRows, end - first), &values[(first - begin) * dimension],
                table.data()};
      for (std::size_t row = 0; row < tile.rows; ++row) {
        std::copy_n(tile.values + row * dimension, dimension, centred.begin());
        Normalise(space_.metric, centred);
        Subtract(centred, centre_, centred);
        const Extent own = QuantizeForBound(centred, !IsInnerProduct(), &table[row * stride_]);
        tile.extent = {std::max(tile.extent.length, own.length),
                       std::max(tile.extent.error, own.error)};
      }
      for (std::size_t panel = 0; panel < panels_.size(); ++panel) Screen(tile, panel);
    }
    return {};
  }

  std::vector<std::vector<Hit>> Finish() {
    std::vector<std::vector<Hit>> hits;
    for (Query& query : queries_) {
      const MutexLock lock(query.mutex);
      hits.push_back(std::exchange(query.nearest, TopHits()).Sorted(SIZE_MAX));
    }
    return hits;
  }

 private:
  struct Query {
    Extent extent;
    float constant = 0;   // What its estimates leave out.
    float magnitude = 0;  // Of the terms that an exact distance sums and its estimate does not.
    std::atomic<float> bound = std::numeric_limits<float>::infinity();  // That of `nearest`.
    Mutex mutex;
    TopHits nearest GUARDED_BY(mutex);
  };

  struct Tile {
    std::size_t first_row;
    std::size_t rows;
    const float* values;
    const std::uint8_t* table;
    Extent extent;
  };

  bool IsInnerProduct() const { return space_.metric == Metric::kInnerProduct; }

  // A row whose estimate is above this is not among the query's nearest.
  float LimitOf(const Query& query, const Extent& rows) const {
    const Extent& own = query.extent;
    const float quantizing = 2 * (own.error * rows.length + own.length * rows.error);
    const float terms = IsInnerProduct() ? 2 * own.length * rows.length
                                         : (own.length + rows.length) * (own.length + rows.length);
    return (space_.metric == Metric::kL2 ? 1.0F : 2.0F) *
               query.bound.load(std::memory_order_relaxed) -
           query.constant + quantizing + 2 * rounding_ * (terms + query.magnitude);
  }

  void Screen(const Tile& tile, std::size_t panel) {
    OfferCore();
    alignas(64) std::array<float, kScreenedRows * kBytePanelColumns> estimates;
    panels_[panel].Measure(tile.table, std::span(picks_).first(tile.rows), estimates.data());
    std::array<float, kBytePanelColumns> least;
    least.fill(std::numeric_limits<float>::infinity());
    for (std::size_t row = 0; row < tile.rows; ++row) {
#pragma GCC unroll 8
      for (std::size_t column = 0; column < kBytePanelColumns; ++column) {
        const float estimate = estimates[row * kBytePanelColumns + column];
        least[column] = least[column] < estimate ? least[column] : estimate;
      }
    }
    const std::size_t first = panel * kBytePanelColumns;
    for (std::size_t i = first; i < std::min(first + kBytePanelColumns, queries_.size()); ++i) {
      Query& query = queries_[i];
      const float limit = LimitOf(query, tile.extent);
      if (least[i - first] > limit) continue;
      const auto vector = std::span(vectors_).subspan(i * space_.dimension, space_.dimension);
      const MutexLock lock(query.mutex);
      for (std::size_t row = 0; row < tile.rows; ++row) {
        if (estimates[row * kBytePanelColumns + i - first] > limit) continue;
        query.nearest.Offer({static_cast<std::int64_t>(tile.first_row + row),
                             Distance(space_.metric, vector, tile.values + row * vector.size())});
      }
      query.bound.store(query.nearest.bound(), std::memory_order_relaxed);
    }
  }

  const BuildContext& context_;
  const Space& space_;
  const std::size_t stride_;
  const float rounding_;  // The relative error of a sum over the dimensions, at worst.
  std::vector<float> vectors_;
  const std::vector<float> centre_;
  std::vector<Query> queries_;
  std::vector<BytePanel> panels_;
  std::array<std::uint32_t, kScreenedRows> picks_{};
};

}  // namespace

std::size_t BytesToFindNeighbours(const BuildContext& context) {
  return context.space().dimension * (sizeof(float) + 1) + 4096;
}

Result<std::vector<std::vector<Hit>>> FindExactNeighbours(const BuildContext& context,
                                                          std::vector<float> queries,
                                                          std::span<const std::size_t> counts,
                                                          const BuildStep& step) {
  std::vector<float> sample;
  RETURN_IF_ERROR(
      context.ReadRows(context.PickRows(std::min(kRowsOfCentre, context.chunk_rows()), 6), sample));
  NeighbourFinder finder(context, std::move(queries), counts,
                         Mean(sample, context.space().dimension));
  RETURN_IF_ERROR(ParallelFor(context.rows(), context.chunk_rows(), context.threads(),
                              [&](std::size_t begin, std::size_t end, unsigned) -> Status {
                                RETURN_IF_ERROR(context.Report(step, begin, context.rows()));
                                return finder.Compare(begin, end);
                              }));
  return finder.Finish();
}

}  // namespace gorgeous
