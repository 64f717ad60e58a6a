#include "shard/index/builder/ball_carving.h"

#include <array>
#include <numeric>
#include <random>

#include "common/base/background.h"
#include "common/base/mutex.h"
#include "common/base/parallel.h"
#include "common/vector/byte_vector.h"

namespace gorgeous {
namespace {

// A cluster is carved by picking some of its points as leaders, and giving each point to its
// nearest few. These are how many at the first and second level. Below them it is one.
constexpr std::array<std::size_t, 2> kFanouts = {10, 3};
// Larger leaves miss fewer neighbours, and cost more in proportion.
constexpr std::size_t kPointsPerLeader = 200;
constexpr std::size_t kMaxLeafPoints = 1024;
constexpr std::size_t kMaxLeaders = 1024;
// How many neighbours a point takes from each of its leaves.
constexpr std::size_t kCandidatesPerLeaf = 3;
static_assert(std::max(kMaxLeafPoints, kMaxLeaders) <= kMaxRankedRows && kFanouts[0] <= kMaxRanks);

using Members = std::span<const std::uint32_t>;

// The points of each leader, in the order that they had.
struct Balls {
  std::vector<std::size_t> starts;
  std::vector<std::uint32_t> points;

  std::size_t size() const { return starts.size() - 1; }
  Members operator[](std::size_t ball) const {
    return Members(points).subspan(starts[ball], starts[ball + 1] - starts[ball]);
  }
};

// `nearest` is [members][fanout], and numbers the leaders.
Balls GroupByLeader(Members members, std::span<const std::uint16_t> nearest, std::size_t leaders) {
  Balls balls{std::vector<std::size_t>(leaders + 1), std::vector<std::uint32_t>(nearest.size())};
  for (const std::uint16_t leader : nearest) ++balls.starts[leader + 1];
  std::partial_sum(balls.starts.begin(), balls.starts.end(), balls.starts.begin());
  std::vector<std::size_t> ends = balls.starts;
  const std::size_t fanout = nearest.size() / members.size();
  for (std::size_t i = 0; i < members.size(); ++i) {
    for (const std::uint16_t leader : nearest.subspan(i * fanout, fanout))
      balls.points[ends[leader]++] = members[i];
  }
  return balls;
}

// What all threads add to. The lock at a point's number, modulo their count, guards its list.
struct CandidateLists {
  Graph graph;
  std::vector<Mutex> locks{1024};
};

// Each thread has one, for its scratch space.
class Carver {
 public:
  Carver(const PointSet& points, CandidateLists& found)
      : points_(points), found_(found), panel_(points.stride()) {}

  // One from each equal range of the members, which spreads them more evenly than chance would.
  std::vector<std::uint32_t> PickLeaders(Members members, std::size_t fanout) {
    const std::size_t count =
        std::clamp(members.size() / kPointsPerLeader, 4 * fanout, kMaxLeaders);
    std::vector<std::uint32_t> leaders(count);
    for (std::size_t i = 0; i < count; ++i)
      leaders[i] = members[i * members.size() / count + random_() % (members.size() / count)];
    return leaders;
  }

  // Writes the places in `leaders` of each member's nearest, as [members][fanout].
  void FindLeaders(Members members, Members leaders, std::size_t fanout, std::uint16_t* out) {
    for (std::size_t first = 0; first < members.size(); first += kBytePanelColumns) {
      const std::size_t columns = Rank(members.subspan(first), leaders, fanout);
      for (std::size_t column = 0; column < columns; ++column) {
        for (std::size_t rank = 0; rank < fanout; ++rank) *out++ = RowAt(rank, column);
      }
    }
  }

  void Carve(Members members, std::size_t level) {
    if (members.size() <= kMaxLeafPoints) return LinkLeaf(members);
    const std::size_t fanout = level < kFanouts.size() ? kFanouts[level] : 1;
    const std::vector<std::uint32_t> leaders = PickLeaders(members, fanout);
    std::vector<std::uint16_t> nearest(members.size() * fanout);
    FindLeaders(members, leaders, fanout, nearest.data());
    const Balls balls = GroupByLeader(members, std::exchange(nearest, {}), leaders.size());
    for (std::size_t ball = 0; ball < balls.size(); ++ball) {
      // Leaders cannot divide points that are equal, or all nearest to a central one. Halving such
      // a ball bounds the depth.
      const std::size_t half = balls[ball].size() / 2;
      const std::size_t cut = half > members.size() * 7 / 16 ? half : 0;
      Carve(balls[ball].first(cut), level + 1);
      Carve(balls[ball].subspan(cut), level + 1);
    }
  }

 private:
  // Finds the nearest `rows` for as many of the first `columns` as a panel holds, and returns how
  // many that is.
  std::size_t Rank(Members columns, Members rows, std::size_t ranks) {
    YieldToSearches();
    const std::size_t count = std::min(columns.size(), kBytePanelColumns);
    for (std::size_t column = 0; column < count; ++column) {
      PrefetchBytes(points_.At(columns[std::min(column + 4, columns.size() - 1)]),
                    points_.stride());
      panel_.SetColumn(column, points_.At(columns[column]));
    }
    distances_.resize(std::max(distances_.size(), rows.size() * kBytePanelColumns));
    panel_.Measure(points_.data(), rows, distances_.data());
    BestKernels().least_in_columns(distances_.data(), rows.size(), ranks, ranked_.data());
    return count;
  }

  std::uint32_t RowAt(std::size_t rank, std::size_t column) const {
    return ranked_[rank * kBytePanelColumns + column];
  }

  void LinkLeaf(Members leaf) {
    const std::size_t ranks = std::min<std::size_t>(kCandidatesPerLeaf + 1, leaf.size());
    for (std::size_t first = 0; first < leaf.size(); first += kBytePanelColumns) {
      const Members some = leaf.subspan(first, std::min(kBytePanelColumns, leaf.size() - first));
      for (const std::uint32_t point : some) found_.graph.Prefetch(point);
      Rank(some, leaf, ranks);
      for (std::size_t column = 0; column < some.size(); ++column) {
        const std::uint32_t point = some[column];
        const MutexLock lock(found_.locks[point % found_.locks.size()]);
        for (std::size_t rank = 0; rank < ranks; ++rank) {
          const std::uint32_t other = leaf[RowAt(rank, column)];
          if (other != point && found_.graph[point].size() < found_.graph.capacity())
            found_.graph.Add(point, other);
        }
      }
    }
  }

  const PointSet& points_;
  CandidateLists& found_;
  BytePanel panel_;
  std::minstd_rand random_{1};
  std::vector<float> distances_;
  std::array<std::uint32_t, kMaxRanks * kBytePanelColumns> ranked_{};
};

// The first level, which all threads share.
Result<Balls> CarveAll(Members members, std::span<Carver> carvers,
                       const std::function<Status(double)>& report) {
  const std::size_t fanout = kFanouts[0];
  const std::vector<std::uint32_t> leaders = carvers[0].PickLeaders(members, fanout);
  LargeArray<std::uint16_t> nearest(members.size() * fanout);
  RETURN_IF_ERROR(ParallelFor(members.size(), 16 * kBytePanelColumns, carvers.size(),
                              [&](std::size_t begin, std::size_t end, unsigned worker) {
                                carvers[worker].FindLeaders(members.subspan(begin, end - begin),
                                                            leaders, fanout,
                                                            &nearest[begin * fanout]);
                                return report(0);
                              }));
  return GroupByLeader(members, nearest, leaders.size());
}

}  // namespace

Result<Graph> FindCandidates(const PointSet& points, std::span<const std::uint32_t> members,
                             unsigned threads, const std::function<Status(double)>& report) {
  CandidateLists found{Graph(points.size(), kMaxCandidates)};
  std::vector<Carver> carvers(threads, Carver(points, found));
  ASSIGN_OR_RETURN(const Balls balls, CarveAll(members, carvers, report));
  RETURN_IF_ERROR(
      ParallelFor(balls.size(), 1, threads, [&](std::size_t ball, std::size_t, unsigned worker) {
        carvers[worker].Carve(balls[ball], 1);
        return report(static_cast<double>(balls.starts[ball]) /
                      static_cast<double>(balls.points.size()));
      }));
  return std::move(found.graph);
}

}  // namespace gorgeous
