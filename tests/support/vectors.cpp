#include "tests/support/vectors.h"

#include <algorithm>
#include <cmath>
#include <random>

#include "common/vector/half.h"

namespace gorgeous::test {
namespace {

constexpr std::size_t kLatentDimensions = 16;
constexpr std::size_t kClusters = 20;

std::vector<float> Gaussians(std::size_t count, std::mt19937& random) {
  std::normal_distribution<float> normal;
  std::vector<float> values(count);
  for (float& value : values) value = normal(random);
  return values;
}

float RoundTo(ElementType type, float value) {
  switch (type) {
    case ElementType::kFloat16:
      return HalfToFloat(FloatToHalf(value));
    case ElementType::kUint8:
      return std::clamp(std::round(value * 24 + 128), 0.0F, 255.0F) + 0.0F;
    case ElementType::kInt8:
      return std::clamp(std::round(value * 24), -128.0F, 127.0F) +
             0.0F;  // Adding 0 makes -0 positive.
    default:
      return value;
  }
}

}  // namespace

std::vector<float> MakeVectors(const Space& space, std::size_t rows, std::uint32_t seed) {
  std::mt19937 shape_random(space.dimension);
  const std::vector<float> basis = Gaussians(space.dimension * kLatentDimensions, shape_random);
  const std::vector<float> centres = Gaussians(kClusters * kLatentDimensions, shape_random);
  std::mt19937 random(seed + kMaxDimension);
  std::uniform_real_distribution<float> noise(-0.2F, 0.2F);
  std::vector<float> vectors;
  vectors.reserve(rows * space.dimension);
  for (std::size_t row = 0; row < rows; ++row) {
    const float* centre = &centres[random() % kClusters * kLatentDimensions];
    const std::vector<float> offset = Gaussians(kLatentDimensions, random);
    for (std::size_t column = 0; column < space.dimension; ++column) {
      float sum = 0;
      for (std::size_t i = 0; i < kLatentDimensions; ++i) {
        sum += basis[column * kLatentDimensions + i] * (centre[i] + offset[i]);
      }
      vectors.push_back(RoundTo(space.type, sum / 4 + noise(random)));
    }
  }
  return vectors;
}

std::vector<float> MakeTopics(std::uint32_t dimension, std::size_t rows, std::uint32_t topics,
                              std::uint32_t seed, std::uint32_t first_topic) {
  constexpr float kDeviationOfCentres = 3;
  std::vector<float> centres;
  for (std::uint32_t topic = first_topic; topic < first_topic + topics; ++topic) {
    std::mt19937 random(1'000'000 + topic);
    std::normal_distribution<float> normal(0, kDeviationOfCentres);
    for (std::uint32_t i = 0; i < dimension; ++i) centres.push_back(normal(random));
  }
  std::mt19937 random(seed);
  std::normal_distribution<float> normal;
  std::vector<float> values(rows * dimension);
  for (std::size_t at = 0; at < values.size(); ++at)
    values[at] = centres[at % centres.size()] + normal(random);
  return values;
}

std::vector<float> MakeUnlikeQueries(std::uint32_t dimension, std::size_t count,
                                     std::uint32_t seed) {
  const std::vector<float> offset = MakeTopics(dimension, 1, 1, 1);
  std::mt19937 random(seed);
  std::normal_distribution<float> normal;
  std::vector<float> values(count * dimension);
  for (std::size_t at = 0; at < values.size(); ++at)
    values[at] = offset[at % dimension] + normal(random) * (at % 8 == 0 ? 8.0F : 0.5F);
  return values;
}

double PlainDistance(Metric metric, std::span<const float> a, std::span<const float> b) {
  double dot = 0;
  double difference = 0;
  double norm_a = 0;
  double norm_b = 0;
  for (std::size_t i = 0; i < a.size(); ++i) {
    const double x = a[i];
    const double y = b[i];
    dot += x * y;
    difference += (x - y) * (x - y);
    norm_a += x * x;
    norm_b += y * y;
  }
  if (metric == Metric::kL2) return difference;
  return metric == Metric::kInnerProduct ? -dot : 1 - dot / std::sqrt(norm_a * norm_b);
}

std::vector<Hits> ExactNeighbours(const Space& space, std::span<const float> rows,
                                  std::span<const float> queries, std::size_t k) {
  const std::size_t dimension = space.dimension;
  std::vector<Hits> neighbours;
  for (std::size_t at = 0; at < queries.size(); at += dimension) {
    Hits hits(rows.size() / dimension);
    for (std::size_t row = 0; row < hits.size(); ++row) {
      const double distance = PlainDistance(space.metric, queries.subspan(at, dimension),
                                            rows.subspan(row * dimension, dimension));
      hits[row] = {static_cast<std::int64_t>(row), static_cast<float>(distance)};
    }
    const auto end = hits.begin() + static_cast<std::ptrdiff_t>(std::min(k, hits.size()));
    std::partial_sort(hits.begin(), end, hits.end());
    neighbours.emplace_back(hits.begin(), end);
  }
  return neighbours;
}

double Recall(const std::vector<Hits>& found, const std::vector<Hits>& exact) {
  double wanted = 0;
  double matched = 0;
  for (std::size_t query = 0; query < exact.size(); ++query) {
    for (const Hit& hit : exact[query]) {
      wanted += 1;
      matched += std::ranges::count(found.at(query), hit.id, &Hit::id) > 0 ? 1 : 0;
    }
  }
  return matched / wanted;
}

}  // namespace gorgeous::test
