#include "shard/index/builder/vamana.h"

#include <array>
#include <limits>
#include <mutex>
#include <random>

#include "common/base/parallel.h"
#include "shard/index/search/candidate_queue.h"
#include "shard/index/search/node_set.h"

namespace gorgeous {
namespace {

// A candidate is dropped if a chosen neighbour is this many times nearer to it than the point is,
// in squared distance. Slots that are left after the first pass are filled in the second.
constexpr std::array<float, 2> kAlphas = {1.0F, 1.2F};
constexpr std::size_t kChunkPoints = 128;

// Lists overfill before they are pruned, so that not every back edge costs a pruning.
std::uint32_t CapacityFor(std::uint32_t degree) { return degree + degree / 2; }

struct Link {
  float distance;
  std::uint32_t point;

  auto operator<=>(const Link&) const = default;
};

struct Shared {
  const GraphRequest& request;
  std::uint32_t queue_size;
  std::uint32_t entry;
  Graph graph;
  std::vector<std::mutex> locks{1024};

  std::mutex& LockOf(std::uint32_t point) { return locks[point % locks.size()]; }
};

// One thread's part of the work.
class Linker {
 public:
  explicit Linker(Shared& shared) : shared_(shared), points_(shared.request.points) {}

  void Insert(std::uint32_t point) {
    Search(point);
    Prune();
    const std::vector<std::uint32_t> neighbours = chosen_;
    {
      const std::lock_guard lock(shared_.LockOf(point));
      shared_.graph.Set(point, neighbours);
    }
    for (const std::uint32_t neighbour : neighbours) shared_.graph.Prefetch(neighbour);
    for (const std::uint32_t neighbour : neighbours) {
      const std::lock_guard lock(shared_.LockOf(neighbour));
      const auto list = shared_.graph[neighbour];
      if (std::ranges::find(list, point) != list.end()) continue;
      shared_.graph.Append(neighbour, point);
      if (list.size() + 1 == shared_.graph.capacity()) Tidy(neighbour);
    }
  }

  // Brings a list down to the degree, nearest first.
  void Tidy(std::uint32_t point) {
    const auto list = shared_.graph[point];
    for (const std::uint32_t neighbour : list) points_.Prefetch(neighbour);
    Measure(point, list);
    pool_.clear();
    for (std::size_t i = 0; i < list.size(); ++i) pool_.push_back({distances_[i], list[i]});
    if (list.size() > shared_.request.degree) {
      Prune();
    } else {
      std::ranges::sort(pool_);
      chosen_.clear();
      for (const Link& link : pool_) chosen_.push_back(link.point);
    }
    shared_.graph.Set(point, chosen_);
  }

 private:
  void Measure(std::uint32_t from, std::span<const std::uint32_t> to) {
    distances_.resize(std::max(distances_.size(), to.size()));
    points_.Distances(from, to, distances_.data());
  }

  // Fills pool_ with the points that a search for `point` expands.
  void Search(std::uint32_t point) {
    queue_.Reset(shared_.queue_size);
    met_.Reset(
        std::min<std::size_t>(points_.size(), shared_.queue_size * shared_.request.degree / 2));
    met_.Insert(point);
    pool_.clear();
    batch_ = {shared_.entry};
    while (true) {
      batch_.resize(met_.KeepNew(batch_));
      for (const std::uint32_t other : batch_) points_.Prefetch(other);
      Measure(point, batch_);
      for (std::size_t i = 0; i < batch_.size(); ++i) queue_.Offer(distances_[i], batch_[i]);
      Candidate* next = queue_.NextFresh(shared_.queue_size);
      if (next == nullptr) return;
      next->visit = Visit::kExpanded;
      pool_.push_back({next->distance, next->node});
      if (const Candidate* after = queue_.NextFresh(shared_.queue_size))
        shared_.graph.Prefetch(after->node);
      const std::lock_guard lock(shared_.LockOf(next->node));
      const auto list = shared_.graph[next->node];
      batch_.assign(list.begin(), list.end());
    }
  }

  // Fills chosen_ from pool_, nearest first.
  void Prune() {
    constexpr float kChosen = -1;
    std::ranges::sort(pool_);
    occlusion_.assign(pool_.size(), 0);
    std::size_t count = 0;
    for (const float alpha : kAlphas) {
      for (std::size_t i = 0; i < pool_.size() && count < shared_.request.degree; ++i) {
        if (occlusion_[i] == kChosen || occlusion_[i] > alpha) continue;
        occlusion_[i] = kChosen;
        if (++count < shared_.request.degree) OccludeBehind(i);
      }
    }
    chosen_.clear();
    for (std::size_t i = 0; i < pool_.size(); ++i) {
      if (occlusion_[i] == kChosen) chosen_.push_back(pool_[i].point);
    }
  }

  void OccludeBehind(std::size_t chosen) {
    batch_.resize(pool_.size());
    places_.resize(pool_.size());
    std::size_t count = 0;
    for (std::size_t i = chosen + 1; i < pool_.size(); ++i) {
      batch_[count] = pool_[i].point;
      places_[count] = i;
      count += static_cast<std::size_t>(occlusion_[i] >= 0) &
               static_cast<std::size_t>(occlusion_[i] <= kAlphas.back());
    }
    Measure(pool_[chosen].point, std::span(batch_).first(count));
    for (std::size_t i = 0; i < count; ++i) {
      // One of a crowd of equal rows stands for them all, or they would fill every list.
      const float ratio = distances_[i] > 0 ? pool_[places_[i]].distance / distances_[i]
                                            : std::numeric_limits<float>::infinity();
      occlusion_[places_[i]] = std::max(occlusion_[places_[i]], ratio);
    }
  }

  Shared& shared_;
  const PointSet& points_;
  CandidateQueue queue_;
  NodeSet met_;
  std::vector<Link> pool_;
  std::vector<float> occlusion_;
  std::vector<std::uint32_t> chosen_;
  std::vector<std::uint32_t> batch_;
  std::vector<std::uint32_t> places_;
  std::vector<float> distances_;
};

// A shuffled share first, which lays the long edges. The rest goes in sweeps through space, so
// that each search finds most of its points still in the CPU's cache.
LargeArray<std::uint32_t> InsertionOrder(std::span<const std::uint32_t> order) {
  constexpr std::size_t kSweeps = 8;
  LargeArray<std::uint32_t> sequence;
  sequence.reserve(order.size());
  for (const std::size_t offset : {0, 4, 2, 6, 1, 5, 3, 7}) {
    for (std::size_t i = offset; i < order.size(); i += kSweeps) sequence.push_back(order[i]);
    if (offset == 0) std::ranges::shuffle(sequence, std::mt19937(1));
  }
  return sequence;
}

// Pruning can leave an outlier with no edge to it. Each takes a place in its nearest neighbour's
// list.
void AdoptOrphans(Graph& graph, std::uint32_t points, std::uint32_t degree) {
  LargeArray<std::uint32_t> in_degrees(points);
  for (std::uint32_t point = 0; point < points; ++point) {
    for (const std::uint32_t neighbour : graph[point]) ++in_degrees[neighbour];
  }
  const auto adopt = [&](std::uint32_t parent, std::uint32_t orphan) {
    std::vector<std::uint32_t> list(graph[parent].begin(), graph[parent].end());
    if (list.size() == degree) {
      const auto spare =
          std::ranges::max_element(list, {}, [&](std::uint32_t p) { return in_degrees[p]; });
      if (in_degrees[*spare] < 2) return false;
      --in_degrees[*spare];
      list.erase(spare);
    }
    list.push_back(orphan);
    graph.Set(parent, list);
    return true;
  };
  for (std::uint32_t point = 0; point < points; ++point) {
    for (const std::uint32_t parent : graph[point]) {
      if (in_degrees[point] == 0 && adopt(parent, point)) in_degrees[point] = 1;
    }
  }
}

}  // namespace

std::size_t VamanaBuilder::BytesPerPoint(std::uint32_t degree) const {
  return (CapacityFor(degree) + 4) * sizeof(std::uint32_t);
}

Result<Graph> VamanaBuilder::Build(const GraphRequest& request) const {
  const std::uint32_t points = request.points.size();
  const LargeArray<std::uint32_t> sequence = InsertionOrder(request.order);
  Shared shared{request, queue_size_, sequence.front(),
                Graph(points, CapacityFor(request.degree) + 1)};
  std::vector<Linker> linkers(request.threads, Linker(shared));
  RETURN_IF_ERROR(ParallelFor(points, kChunkPoints, request.threads,
                              [&](std::size_t begin, std::size_t end, unsigned worker) {
                                for (std::size_t i = std::max<std::size_t>(begin, 1); i < end; ++i)
                                  linkers[worker].Insert(sequence[i]);
                                return request.report(end);
                              }));
  RETURN_IF_ERROR(ParallelFor(points, kChunkPoints, request.threads,
                              [&](std::size_t begin, std::size_t end, unsigned worker) {
                                for (std::size_t i = begin; i < end; ++i)
                                  linkers[worker].Tidy(request.order[i]);
                                return request.report(points);
                              }));
  AdoptOrphans(shared.graph, points, request.degree);
  return std::move(shared.graph);
}

}  // namespace gorgeous
