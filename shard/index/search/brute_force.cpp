#include "shard/index/search/brute_force.h"

#include "common/vector/distance.h"

namespace gorgeous {
namespace {

constexpr std::size_t kTileRows = 48;

}  // namespace

BruteForce::BruteForce(const Space& space, std::span<const float> queries, std::size_t k)
    : space_(space),
      queries_(queries.begin(), queries.end()),
      matrix_(queries.size() / space.dimension, space.dimension),
      nearest_(queries.size() / space.dimension, TopHits(k)),
      bounds_(nearest_.size(), std::numeric_limits<float>::infinity()),
      tile_(kTileRows * space.dimension),
      dots_(kTileRows * matrix_.width()) {
  for (std::size_t i = 0; i < nearest_.size(); ++i) {
    const auto query = std::span(queries_).subspan(i * space.dimension, space.dimension);
    Normalise(space.metric, query);
    query_norms_.push_back(SquaredNorm(query));
    matrix_.SetColumn(i, query.data(), 1, 0);
  }
}

void BruteForce::Add(std::int64_t id, const std::byte* vector, std::uint32_t vertex) {
  ToFloats(space_.type, vector, {&tile_[tile_rows_.size() * space_.dimension], space_.dimension});
  tile_rows_.push_back({.id = id, .vertex = vertex});
  if (tile_rows_.size() == kTileRows) CompareTile();
}

// A matrix product rules out most pairs of a row and a query. It rounds differently from Distance,
// so the pairs that remain are computed again.
void BruteForce::CompareTile() {
  const std::size_t dimension = space_.dimension;
  const float rounding = static_cast<float>(dimension + 16) * std::numeric_limits<float>::epsilon();
  matrix_.Multiply(tile_.data(), tile_rows_.size(), dimension, dots_.data());
  for (std::size_t row = 0; row < tile_rows_.size(); ++row) {
    const float* vector = &tile_[row * dimension];
    const float norm = SquaredNorm({vector, dimension});
    // The distance is at least constant + norm_weight * |query|^2 + dot_weight * dot.
    float constant = -rounding * norm;
    float norm_weight = -rounding;
    float dot_weight = -1;
    if (space_.metric == Metric::kL2) {
      constant += norm;
      norm_weight += 1;
      dot_weight = -2;
    } else if (space_.metric == Metric::kCosine) {
      constant = 1 - rounding;
      dot_weight = -1 / std::sqrt(norm);
    }
    const float* dots = &dots_[row * matrix_.width()];
    for (std::size_t i = 0; i < nearest_.size(); ++i) {
      if (constant + norm_weight * query_norms_[i] + dot_weight * dots[i] > bounds_[i]) continue;
      const auto query = std::span(queries_).subspan(i * dimension, dimension);
      nearest_[i].Offer(
          {tile_rows_[row].id, Distance(space_.metric, query, vector), tile_rows_[row].vertex});
      bounds_[i] = nearest_[i].bound();
    }
  }
  tile_rows_.clear();
}

std::vector<std::vector<Hit>> BruteForce::Finish() {
  CompareTile();
  std::vector<std::vector<Hit>> hits;
  hits.reserve(nearest_.size());
  for (TopHits& top : nearest_) hits.push_back(std::exchange(top, TopHits()).Sorted(kMaxK));
  return hits;
}

}  // namespace gorgeous
