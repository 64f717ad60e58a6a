#include "shard/index/builder/ball_carving.h"

#include <array>
#include <bit>
#include <limits>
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
constexpr std::size_t kStripes = kBytePanelColumns / 2;
constexpr std::size_t kMaxMeasuredRows = std::max(kMaxLeafPoints + kStripes, kMaxLeaders);
static_assert(kMaxMeasuredRows <= kMostRankedRows && kFanouts[0] <= kMostRanks);

using Members = std::span<const std::uint32_t>;

// A point's distance to the nearest of the leaf's points in each place modulo kStripes, with that
// place in its lowest bits. The nearest few of all are mostly among these, which are far cheaper to
// keep.
using Stripes = std::array<float, kStripes>;
constexpr std::uint32_t kPlaceBits = kMostRankedRows - 1;

std::uint32_t PlaceIn(float key) { return std::bit_cast<std::uint32_t>(key) & kPlaceBits; }

// `distances` are to a whole panel of points, the first of which has the place `first`.
void KeepNearer(const float* __restrict distances, std::uint32_t first, Stripes& stripes) {
  const auto key = [&](std::uint32_t column) {
    const auto bits = std::bit_cast<std::uint32_t>(distances[column]);
    return std::bit_cast<float>((bits & ~kPlaceBits) | (first + column));
  };
  for (std::uint32_t stripe = 0; stripe < kStripes; ++stripe) {
    const float low = key(stripe);
    const float high = key(stripe + kStripes);
    const float nearer = low < high ? low : high;
    stripes[stripe] = nearer < stripes[stripe] ? nearer : stripes[stripe];
  }
}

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
      const std::size_t columns = Measure(members.subspan(first), leaders);
      Rank(leaders.size(), fanout);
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
  // Fills distances_ with those of `rows` from as many of the first `columns` as a panel holds, and
  // returns how many that is.
  std::size_t Measure(Members columns, Members rows) {
    YieldToSearches();
    const std::size_t count = std::min(columns.size(), kBytePanelColumns);
    for (std::size_t column = 0; column < count; ++column) {
      PrefetchBytes(points_.At(columns[std::min(column + 4, columns.size() - 1)]),
                    points_.stride());
      panel_.SetColumn(column, points_.At(columns[column]));
    }
    panel_.Measure(points_.data(), rows, distances_.data());
    return count;
  }

  void Rank(std::size_t rows, std::size_t ranks) {
    BestKernels().least_in_columns(distances_.data(), rows, ranks, ranked_.data());
  }

  std::uint32_t RowAt(std::size_t rank, std::size_t column) const {
    return ranked_[rank * kBytePanelColumns + column];
  }

  // Each pair is measured once: a panel of points against themselves and all later ones. What a
  // point needs to know of the earlier ones is in its Stripes by then.
  void LinkLeaf(Members leaf) {
    Stripes far;
    far.fill(std::numeric_limits<float>::max());
    stripes_.assign(leaf.size(), far);
    for (std::size_t first = 0; first < leaf.size(); first += kBytePanelColumns) {
      const Members rows = leaf.subspan(first);
      for (const std::uint32_t point : rows.first(std::min(kBytePanelColumns, rows.size())))
        found_.graph.Prefetch(point);
      const std::size_t columns = Measure(rows, rows);
      for (std::size_t row = columns; row < rows.size(); ++row)
        KeepNearer(&distances_[row * kBytePanelColumns], first, stripes_[first + row]);
      // The stripes are ranked as further rows.
      const std::size_t extra = first > 0 ? kStripes : 0;
      for (std::size_t column = 0; column < columns; ++column) {
        for (std::size_t stripe = 0; stripe < extra; ++stripe) {
          distances_[(rows.size() + stripe) * kBytePanelColumns + column] =
              stripes_[first + column][stripe];
        }
      }
      const std::size_t ranks = std::min(kCandidatesPerLeaf + 1, rows.size() + extra);
      Rank(rows.size() + extra, ranks);
      for (std::size_t column = 0; column < columns; ++column) {
        const std::uint32_t point = rows[column];
        const MutexLock lock(found_.locks[point % found_.locks.size()]);
        for (std::size_t rank = 0; rank < ranks; ++rank) {
          const std::size_t row = RowAt(rank, column);
          const std::uint32_t other =
              row < rows.size() ? rows[row]
                                : leaf[PlaceIn(stripes_[first + column][row - rows.size()])];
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
  std::vector<float> distances_ = std::vector<float>(kMaxMeasuredRows * kBytePanelColumns);
  std::vector<Stripes> stripes_;
  std::array<std::uint32_t, kMostRanks * kBytePanelColumns> ranked_{};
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

// Equal points all choose the same leaders, so a ball may hold most points. A thread takes up to 24
// bytes for each point of the ball that it carves, and reports only afterwards, so this cuts such
// balls into slices. Those of all threads together then hold each point about once at most.
void SliceLargeBalls(std::size_t members, unsigned threads, Balls& balls) {
  constexpr std::size_t kMostPointsNeverSliced = 32768;
  constexpr unsigned kSlicesOfAllPoints = 16;
  const std::size_t most =
      std::max(kMostPointsNeverSliced, members / std::max(threads, kSlicesOfAllPoints));
  std::vector<std::size_t> starts;
  for (std::size_t ball = 0; ball < balls.size(); ++ball) {
    const std::size_t size = balls[ball].size();
    const std::size_t slices = (size + most - 1) / most;
    for (std::size_t slice = 0; slice < slices; ++slice)
      starts.push_back(balls.starts[ball] + slice * size / slices);
  }
  starts.push_back(balls.points.size());
  balls.starts = std::move(starts);
}

}  // namespace

Result<Graph> FindCandidates(const PointSet& points, std::span<const std::uint32_t> members,
                             unsigned threads, const std::function<Status(double)>& report) {
  CandidateLists found{Graph(points.size(), kMaxCandidates)};
  std::vector<Carver> carvers(threads, Carver(points, found));
  ASSIGN_OR_RETURN(Balls balls, CarveAll(members, carvers, report));
  SliceLargeBalls(members.size(), threads, balls);
  RETURN_IF_ERROR(
      ParallelFor(balls.size(), 1, threads, [&](std::size_t ball, std::size_t, unsigned worker) {
        carvers[worker].Carve(balls[ball], 1);
        return report(static_cast<double>(balls.starts[ball]) /
                      static_cast<double>(balls.points.size()));
      }));
  return std::move(found.graph);
}

}  // namespace gorgeous
