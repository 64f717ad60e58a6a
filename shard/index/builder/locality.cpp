#include "shard/index/builder/locality.h"

#include <array>
#include <numeric>
#include <random>

#include "common/base/background.h"
#include "common/base/parallel.h"

namespace gorgeous {
namespace {

constexpr std::size_t kLeafPoints = 6;
constexpr std::size_t kSplitSamplePoints = 512;
constexpr int kSplitIterations = 3;
// How many of each point's shortest edges may join it to a block.
constexpr std::size_t kGroupingEdges = 4;

// Moves the points nearer to the mean of `left` than of `right` to the front, and returns their
// number. Each side keeps at least a quarter, which bounds the depth.
std::size_t Divide(const PointSet& points, std::span<std::uint32_t> range,
                   std::span<const std::uint32_t> left, std::span<const std::uint32_t> right) {
  std::vector<float> distances(range.size());
  std::vector<std::pair<float, std::uint32_t>> sides(range.size());
  points.DistancesFromMean(left, range, distances.data());
  for (std::size_t i = 0; i < range.size(); ++i) sides[i] = {distances[i], range[i]};
  points.DistancesFromMean(right, range, distances.data());
  std::size_t nearer_left = 0;
  for (std::size_t i = 0; i < range.size(); ++i) {
    sides[i].first -= distances[i];
    nearer_left += sides[i].first < 0 ? 1 : 0;
  }
  const std::size_t quarter = std::max<std::size_t>(1, range.size() / 4);
  const std::size_t cut = std::clamp(nearer_left, quarter, range.size() - quarter);
  std::nth_element(sides.begin(), sides.begin() + cut, sides.end());
  for (std::size_t i = 0; i < range.size(); ++i) range[i] = sides[i].second;
  return cut;
}

// Divides the range by running 2-means on a sample of it, and returns the first side's size.
std::size_t Split(const PointSet& points, std::span<std::uint32_t> range) {
  std::minstd_rand random(range.front() + 1);
  const std::size_t count = std::min(range.size(), kSplitSamplePoints);
  for (std::size_t i = 0; i < count; ++i)
    std::swap(range[i], range[i + random() % (range.size() - i)]);
  const auto sample = range.first(count);
  std::size_t cut = Divide(points, sample, sample.first(1), sample.last(1));
  for (int i = 1; i < kSplitIterations; ++i)
    cut = Divide(points, sample, sample.first(cut), sample.subspan(cut));
  return Divide(points, range, sample.first(cut), sample.subspan(cut));
}

// Disjoint sets of points (union-find). Each set is also a circular list, so that it can be listed.
class Groups {
 public:
  explicit Groups(std::uint32_t count) : parents_(count), next_(count), sizes_(count, 1) {
    std::iota(parents_.begin(), parents_.end(), 0);
    std::iota(next_.begin(), next_.end(), 0);
  }

  std::uint32_t Root(std::uint32_t point) {
    while (parents_[point] != point) point = parents_[point] = parents_[parents_[point]];
    return point;
  }

  bool CanJoin(std::uint32_t a, std::uint32_t b, std::uint32_t most) {
    return Root(a) != Root(b) && sizes_[Root(a)] + sizes_[Root(b)] <= most;
  }

  void JoinIfWithin(std::uint32_t a, std::uint32_t b, std::uint32_t most) {
    if (!CanJoin(a, b, most)) return;
    a = Root(a);
    b = Root(b);
    parents_[b] = a;
    sizes_[a] += sizes_[b];
    std::swap(next_[a], next_[b]);
  }

  // Appends the point's group to `out`, unless it has been taken.
  void Take(std::uint32_t point, std::vector<std::uint32_t>& out) {
    for (std::uint32_t& left = sizes_[Root(point)]; left > 0; --left, point = next_[point])
      out.push_back(point);
  }

 private:
  LargeArray<std::uint32_t> parents_;
  LargeArray<std::uint32_t> next_;
  LargeArray<std::uint32_t> sizes_;
};

// Merges groups along edges, shortest first, up to `block_points` a group. Only the points that are
// true in `joins` take part.
void JoinAlongShortEdges(const PointSet& points, const Graph& graph, const std::vector<bool>& joins,
                         std::uint32_t block_points, Groups& groups) {
  struct Edge {
    float length;
    std::uint32_t from;
    std::uint32_t to;
  };
  const std::size_t count = joins.size();
  LargeArray<Edge> edges;
  edges.reserve(count * kGroupingEdges);
  std::vector<std::uint32_t> nearest;
  for (std::uint32_t point = 0; point < count; ++point) {
    if (!joins[point]) continue;
    OfferCore();
    nearest.clear();
    for (const std::uint32_t other : graph[point]) {
      if (nearest.size() < kGroupingEdges && other < count && joins[other] &&
          groups.CanJoin(point, other, block_points))
        nearest.push_back(other);
    }
    std::array<float, kGroupingEdges> lengths{};
    points.Distances(point, nearest, lengths.data());
    for (std::size_t i = 0; i < nearest.size(); ++i)
      edges.push_back({lengths[i], point, nearest[i]});
  }
  std::size_t comparisons = 0;
  std::ranges::sort(edges, [&](const Edge& a, const Edge& b) {
    if (++comparisons % 1024 == 0) OfferCore();
    return a.length < b.length;
  });
  for (const Edge& edge : edges) groups.JoinIfWithin(edge.from, edge.to, block_points);
}

}  // namespace

Result<PointOrder> OrderByLocality(const PointSet& points, unsigned threads) {
  PointOrder order(points.size());
  std::iota(order.begin(), order.end(), 0);
  std::vector<std::span<std::uint32_t>> level = {order};
  while (true) {
    std::erase_if(level, [](const auto& range) { return range.size() <= kLeafPoints; });
    if (level.empty()) return order;
    std::vector<std::span<std::uint32_t>> halves(2 * level.size());
    RETURN_IF_ERROR(
        ParallelFor(level.size(), 1, threads, [&](std::size_t i, std::size_t, unsigned) {
          const std::size_t cut = Split(points, level[i]);
          halves[2 * i] = level[i].first(cut);
          halves[2 * i + 1] = level[i].subspan(cut);
          return Status();
        }));
    level = std::move(halves);
  }
}

PointOrder GroupIntoBlocks(const PointSet& points, const Graph& graph,
                           std::span<const std::uint32_t> order, std::uint32_t count,
                           std::span<const std::uint32_t> held_out, std::uint32_t block_points) {
  std::vector<bool> joins(count, true);
  for (const std::uint32_t point : held_out) {
    if (point < count) joins[point] = false;
  }
  Groups groups(count);
  // In the second round, points whose nearest neighbours are taken try their next ones.
  for (int round = 0; round < 2 && block_points > 1; ++round)
    JoinAlongShortEdges(points, graph, joins, block_points, groups);
  for (const std::uint32_t point : held_out) {
    if (point >= count) continue;
    const auto list = graph[point];
    const auto host = std::ranges::find_if(list, [&](std::uint32_t other) {
      return other < count && joins[other] && groups.CanJoin(point, other, block_points);
    });
    if (host != list.end()) groups.JoinIfWithin(point, *host, block_points);
  }
  PointOrder grouped;
  grouped.reserve(count);
  std::vector<std::uint32_t> group;
  std::vector<std::uint32_t> leftovers;  // Points of small groups, which share blocks.
  for (const std::uint32_t point : order) {
    if (point >= count) continue;
    group.clear();
    groups.Take(point, group);
    leftovers.insert(group.size() == block_points ? leftovers.begin() : leftovers.end(),
                     group.begin(), group.end());
    if (leftovers.size() < block_points) continue;
    grouped.insert(grouped.end(), leftovers.begin(), leftovers.begin() + block_points);
    leftovers.erase(leftovers.begin(), leftovers.begin() + block_points);
  }
  grouped.insert(grouped.end(), leftovers.begin(), leftovers.end());
  return grouped;
}

}  // namespace gorgeous
