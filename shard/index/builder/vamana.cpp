#include "shard/index/builder/vamana.h"

#include <array>
#include <cmath>
#include <limits>
#include <numeric>
#include <random>

#include "common/base/background.h"
#include "common/base/mutex.h"
#include "common/base/parallel.h"
#include "shard/index/builder/ball_carving.h"
#include "shard/index/search/candidate_queue.h"
#include "shard/index/search/scoring_buffer.h"

namespace gorgeous {
namespace {

// A candidate is dropped if a chosen neighbour is this many times nearer to it than the point is,
// in squared distance. Slots that are left after the first pass are filled in the second.
constexpr std::array<float, 2> kAlphas = {1.0F, 1.2F};
constexpr std::size_t kChunkPoints = 128;
// A repair tries this many of the nearest candidates for each neighbour that a point has lost.
constexpr std::size_t kCandidatesPerLostLink = 3;
// Fewer points than this are inserted about as quickly as they are carved.
constexpr std::size_t kMinCarvedPoints = 4096;
// Before the carving, one point in this many is inserted. Their long edges join the clusters.
constexpr std::size_t kPointsPerInserted = 32;
// See Linker::IsEnclosed.
constexpr std::size_t kLeastReach = 96;
// Only the nearest of the points that link to a hub are considered for its list.
constexpr std::size_t kMaxLinksBack = 192;

// How many of a point's candidates are considered. The farther ones are near only by the chance of
// a small leaf, and links to them cost searches more than they gain.
std::size_t CandidatesFor(std::uint32_t degree) {
  return std::max<std::size_t>(28, degree * 3 / 4);
}

// Lists overfill before they are pruned, so that not every back edge costs a pruning.
std::uint32_t CapacityFor(std::uint32_t degree) {
  return degree + std::max(degree / 2, kSpareLinks + 1);
}

// A sparser graph needs a longer search to find the same neighbours, and can afford one.
std::uint32_t QueueSizeFor(std::uint32_t degree) { return std::clamp(2560 / degree, 80U, 128U); }

struct Link {
  float distance;
  std::uint32_t point;

  bool operator<(const Link& other) const { return distance < other.distance; }
};

// The state that all threads of a build share. While points are inserted, LockOf(point) guards that
// point's list in `graph`, which GUARDED_BY cannot express.
struct Shared {
  const GraphRequest& request;
  std::uint32_t queue_size;
  std::uint32_t entry;
  Graph graph;
  std::vector<Mutex> locks{1024};

  Mutex& LockOf(std::uint32_t point) { return locks[point % locks.size()]; }
};

// Inserts points into the shared graph. Each thread has one, for its scratch space.
class Linker {
 public:
  explicit Linker(Shared& shared) : shared_(shared), points_(shared.request.points) {}

  void Insert(std::uint32_t point) {
    for (const std::uint32_t neighbour : LinkOut(point)) {
      const MutexLock lock(shared_.LockOf(neighbour));
      if (shared_.graph.Add(neighbour, point) &&
          shared_.graph[neighbour].size() == shared_.graph.capacity()) {
        SortAndPrune(neighbour, shared_.request.degree);
      }
    }
  }

  // Gives a point its links of an earlier graph, or returns false if it has none. No thread may be
  // inserting meanwhile.
  Result<bool> Restore(std::uint32_t point) {
    ASSIGN_OR_RETURN(const bool kept, shared_.request.kept_links(point, kept_));
    if (!kept) return false;
    if (kept_.neighbours.size() >= shared_.graph.capacity()) {
      FillPool(point, kept_.neighbours);
      Prune();
    } else {
      chosen_ = kept_.neighbours;
      ReplaceLostLinks(point);
    }
    shared_.graph.Set(point, chosen_);
    return true;
  }

  // Inserts a point without pruning any other list, so that it displaces no edge.
  void InsertHeldOut(std::uint32_t point) {
    const std::uint32_t most = shared_.request.degree + kSpareLinks;
    for (const std::uint32_t neighbour : LinkOut(point)) {
      const MutexLock lock(shared_.LockOf(neighbour));
      if (shared_.graph[neighbour].size() < most && shared_.graph.Add(neighbour, point))
        SortAndPrune(neighbour, most);
    }
  }

  // Sorts a list, nearest first, and prunes it to the degree if it is longer than `most`. The
  // caller holds the point's lock, or knows that no other thread uses its list.
  void SortAndPrune(std::uint32_t point, std::uint32_t most) {
    FillPool(point, shared_.graph[point]);
    Store(point, most);
  }

  // Replaces a point's list with a pruned choice from it and from the nearest of its candidates.
  // No thread may be inserting meanwhile.
  void ChooseAmong(std::uint32_t point, std::span<const std::uint32_t> candidates) {
    FillPool(point, candidates);
    KeepNearest(CandidatesFor(shared_.request.degree));
    AddToPool(point, shared_.graph[point]);
    Store(point, 0);
  }

  // Links a point back to those that link to it. No thread may be inserting meanwhile.
  void LinkBack(std::uint32_t point, std::span<const std::uint32_t> sources) {
    FillPool(point, sources);
    KeepNearest(kMaxLinksBack);
    AddToPool(point, shared_.graph[point]);
    Store(point, shared_.request.degree);
  }

  // Whether two steps along the candidates lead to only a few points. The point then lies in a
  // tight cluster, which its candidates would not connect to the rest.
  bool IsEnclosed(std::uint32_t point, const Graph& candidates) {
    seen_.Reset(kLeastReach + kMaxCandidates);
    std::size_t reached = 0;
    for (const std::uint32_t near : candidates[point]) {
      batch_.assign(candidates[near].begin(), candidates[near].end());
      reached += seen_.KeepNew(batch_);
      if (reached >= kLeastReach) return false;
    }
    return true;
  }

 private:
  void FillPool(std::uint32_t point, std::span<const std::uint32_t> others) {
    Measure(point, others);
    pool_.clear();
    for (std::size_t i = 0; i < others.size(); ++i) pool_.push_back({distances_[i], others[i]});
  }

  // Adds those of `others` that pool_ lacks.
  void AddToPool(std::uint32_t point, std::span<const std::uint32_t> others) {
    if (others.empty()) return;
    seen_.Reset(pool_.size() + others.size());
    for (const Link& link : pool_) seen_.Insert(link.point);
    batch_.assign(others.begin(), others.end());
    batch_.resize(seen_.KeepNew(batch_));
    Measure(point, batch_);
    for (std::size_t i = 0; i < batch_.size(); ++i) pool_.push_back({distances_[i], batch_[i]});
  }

  void KeepNearest(std::size_t count) {
    if (pool_.size() <= count) return;
    std::nth_element(pool_.data(), &pool_[count], pool_.data() + pool_.size());
    pool_.resize(count);
  }

  // Makes pool_ the point's list, nearest first, and pruned if it is longer than `most`.
  void Store(std::uint32_t point, std::uint32_t most) {
    if (pool_.size() > most) {
      Prune();
    } else {
      std::sort(pool_.begin(), pool_.end());
      chosen_.clear();
      for (const Link& link : pool_) chosen_.push_back(link.point);
    }
    shared_.graph.Set(point, chosen_);
  }

  // Adds to chosen_ as many of the lost neighbours' neighbours as it has lost: first those that no
  // link occludes, then the nearest. Pruning the whole list instead, as FreshDiskANN does, would
  // also drop good links, and wear the degree down from one merge to the next.
  void ReplaceLostLinks(std::uint32_t point) {
    const std::size_t wanted =
        std::min<std::size_t>(chosen_.size() + kept_.lost, shared_.request.degree);
    if (chosen_.size() >= wanted) return;
    seen_.Reset(chosen_.size() + kept_.beyond_lost.size() + 1);
    seen_.Insert(point);
    for (const std::uint32_t neighbour : chosen_) seen_.Insert(neighbour);
    std::erase_if(kept_.beyond_lost, [&](std::uint32_t other) { return !seen_.Insert(other); });
    FillPool(point, kept_.beyond_lost);
    const std::size_t tried = std::min(pool_.size(), kCandidatesPerLostLink * kept_.lost);
    std::partial_sort(pool_.begin(), pool_.begin() + tried, pool_.end());
    batch_.clear();
    for (std::size_t i = 0; i < tried && chosen_.size() < wanted; ++i) {
      Measure(pool_[i].point, chosen_);
      const float nearest = std::ranges::min(std::span(distances_).first(chosen_.size()));
      (pool_[i].distance < kAlphas.back() * nearest ? chosen_ : batch_).push_back(pool_[i].point);
    }
    batch_.resize(std::min(batch_.size(), wanted - chosen_.size()));
    chosen_.insert(chosen_.end(), batch_.begin(), batch_.end());
  }

  // Finds a new point's neighbours, stores them as its list, and returns them.
  std::vector<std::uint32_t> LinkOut(std::uint32_t point) {
    Search(point);
    const MutexLock lock(shared_.LockOf(point));
    AddToPool(point, shared_.graph[point]);
    Prune();
    for (const std::uint32_t neighbour : chosen_) shared_.graph.Prefetch(neighbour);
    shared_.graph.Set(point, chosen_);
    return chosen_;
  }

  void Measure(std::uint32_t from, std::span<const std::uint32_t> to) {
    distances_.resize(std::max(distances_.size(), to.size()));
    points_.Distances(from, to, distances_.data());
  }

  // Fills pool_ with the points that a search for `point` expands.
  void Search(std::uint32_t point) {
    queue_.Reset(shared_.queue_size);
    seen_.Reset(
        std::min<std::size_t>(points_.size(), shared_.queue_size * shared_.request.degree / 2));
    seen_.Insert(point);
    pool_.clear();
    unscored_.Reset(points_.data(), points_.stride());
    *unscored_.incoming() = shared_.entry;
    unscored_.Add(1, seen_);
    while (true) {
      Candidate* next = queue_.NextOpen(shared_.queue_size);
      if (next == nullptr && unscored_.empty()) return;
      if (next != nullptr) Expand(*next);
      unscored_.Score(
          next == nullptr, [&](Picks picks, float* out) { points_.Distances(point, picks, out); },
          [&](float distance, std::uint32_t other) { queue_.Offer(distance, other); });
    }
  }

  void Expand(Candidate& candidate) {
    candidate.visit = Visit::kExpanded;
    pool_.push_back({candidate.distance, candidate.vertex});
    if (const Candidate* after = queue_.NextOpen(shared_.queue_size))
      shared_.graph.Prefetch(after->vertex);
    MutexLock lock(shared_.LockOf(candidate.vertex));
    const auto list = shared_.graph[candidate.vertex];
    std::ranges::copy(list, unscored_.incoming());
    lock.unlock();
    unscored_.Add(list.size(), seen_);
  }

  // Vamana's RobustPrune: fills chosen_ with up to the degree of pool_'s points, nearest first,
  // skipping those that an already chosen point occludes (see kAlphas).
  void Prune() {
    constexpr float kChosen = -1;
    std::sort(pool_.begin(), pool_.end());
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

  // Raises the occlusion of each later point of pool_ to its distance from the point being linked,
  // divided by its distance from pool_[chosen].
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
      // A chosen row occludes all rows that equal it, or duplicates would fill every list.
      const float ratio = distances_[i] > 0 ? pool_[places_[i]].distance / distances_[i]
                                            : std::numeric_limits<float>::infinity();
      occlusion_[places_[i]] = std::max(occlusion_[places_[i]], ratio);
    }
  }

  Shared& shared_;
  const PointSet& points_;
  CandidateQueue queue_;
  VertexSet seen_;
  ScoringBuffer unscored_;
  KeptLinks kept_;
  std::vector<Link> pool_;
  std::vector<float> occlusion_;
  std::vector<std::uint32_t> chosen_;
  std::vector<std::uint32_t> batch_;
  std::vector<std::uint32_t> places_;
  std::vector<float> distances_;
};

// Orders the points that are not held out. A shuffled eighth comes first, and creates the long
// edges. The rest follow in sweeps in locality order, so that each search finds most of its points
// still in the CPU's cache.
LargeArray<std::uint32_t> InsertionOrder(const GraphRequest& request) {
  const std::span<const std::uint32_t> order = request.order;
  std::vector<bool> held_out(order.size());
  for (const std::uint32_t point : request.held_out) held_out[point] = true;
  constexpr std::size_t kSweeps = 8;
  LargeArray<std::uint32_t> sequence;
  sequence.reserve(order.size());
  for (const std::size_t offset : {0, 4, 2, 6, 1, 5, 3, 7}) {
    for (std::size_t i = offset; i < order.size(); i += kSweeps) {
      if (!held_out[order[i]]) sequence.push_back(order[i]);
    }
    if (offset == 0) std::ranges::shuffle(sequence, std::mt19937(1));
  }
  return sequence;
}

// The edges of a graph, listed by the points that they lead to.
class IncomingEdges {
 public:
  // `order` has every point.
  IncomingEdges(const Graph& graph, std::span<const std::uint32_t> order)
      : starts_(order.size() + 1) {
    for (const std::uint32_t point : order) {
      for (const std::uint32_t neighbour : graph[point]) ++starts_[neighbour];
    }
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    sources_.resize(starts_.back());
    for (const std::uint32_t point : order) {
      OfferCore();
      for (const std::uint32_t neighbour : graph[point]) sources_[--starts_[neighbour]] = point;
    }
  }

  std::span<const std::uint32_t> operator[](std::uint32_t point) const {
    return std::span(sources_).subspan(starts_[point], starts_[point + 1] - starts_[point]);
  }

 private:
  LargeArray<std::size_t> starts_;
  LargeArray<std::uint32_t> sources_;
};

// Pruning can leave an outlier with no incoming edge. This adds each such orphan to the list of its
// nearest neighbour that can take it, if need be in place of a point that has other incoming edges.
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

// The steps of one build.
class Construction {
 public:
  explicit Construction(const GraphRequest& request)
      : request_(request),
        waiting_(InsertionOrder(request)),
        shared_{request, QueueSizeFor(request.degree),
                waiting_.empty() ? request.held_out.front() : waiting_.front(),
                Graph(request.points.size(), CapacityFor(request.degree))},
        linkers_(request.threads, Linker(shared_)) {}

  Result<Graph> Run() && {
    if (request_.kept_links) {
      RETURN_IF_ERROR(RestoreKeptLinks(0.2));
    } else if (!request_.inserts_all && waiting_.size() >= kMinCarvedPoints) {
      RETURN_IF_ERROR(
          Insert(std::span(waiting_).first(waiting_.size() / kPointsPerInserted), 0.05));
      RETURN_IF_ERROR(LinkToCandidates(0.65, 0.75));
      RETURN_IF_ERROR(LinkBack(0.85));
    }
    RETURN_IF_ERROR(Insert(waiting_, 0.95));
    RETURN_IF_ERROR(ForEach(request_.order, 0.98, [&](Linker& linker, std::uint32_t point) {
      linker.SortAndPrune(point, request_.degree);
      return Status();
    }));
    AdoptOrphans(shared_.graph, request_.points.size(), request_.degree);
    RETURN_IF_ERROR(ForEach(request_.held_out, 1, [&](Linker& linker, std::uint32_t point) {
      if (point != shared_.entry) linker.InsertHeldOut(point);
      return Status();
    }));
    return std::move(shared_.graph);
  }

 private:
  // Calls step(linker, point) on all threads. Here and below, `until` is the share of the build
  // that is done afterwards.
  template <typename Step>
  Status ForEach(std::span<const std::uint32_t> points, double until, const Step& step) {
    const double from = std::exchange(done_, until);
    return ParallelFor(
        points.size(), kChunkPoints, request_.threads,
        [&](std::size_t begin, std::size_t end, unsigned worker) -> Status {
          for (const std::uint32_t point : points.subspan(begin, end - begin)) {
            RETURN_IF_ERROR(step(linkers_[worker], point));
            YieldToSearches();
          }
          return request_.report(std::lerp(
              from, until, static_cast<double>(end) / static_cast<double>(points.size())));
        });
  }

  Status Insert(std::span<const std::uint32_t> points, double until) {
    return ForEach(points, until, [&](Linker& linker, std::uint32_t point) {
      if (point != shared_.entry) linker.Insert(point);
      return Status();
    });
  }

  // Restores the links of the points that keep theirs, and makes one of them the entry.
  Status RestoreKeptLinks(double until) {
    std::vector<std::uint8_t> is_kept(request_.points.size());
    RETURN_IF_ERROR(
        ForEach(request_.order, until, [&](Linker& linker, std::uint32_t point) -> Status {
          ASSIGN_OR_RETURN(is_kept[point], linker.Restore(point));
          return {};
        }));
    const auto kept = [&](std::uint32_t point) { return is_kept[point] != 0; };
    if (const auto first = std::ranges::find_if(waiting_, kept); first != waiting_.end())
      shared_.entry = *first;
    std::erase_if(waiting_, kept);
    return {};
  }

  // Links each point to its neighbours in the leaves of a carving. One that those enclose is left
  // to be inserted, since a search also sees what lies beyond them.
  Status LinkToCandidates(double carved, double until) {
    std::vector<std::uint8_t> waits(request_.points.size(), 1);
    for (const std::uint32_t point : request_.held_out) waits[point] = 0;
    LargeArray<std::uint32_t> members(request_.order.begin(), request_.order.end());
    std::erase_if(members, [&](std::uint32_t point) { return waits[point] == 0; });
    const double from = std::exchange(done_, carved);
    ASSIGN_OR_RETURN(const Graph candidates,
                     FindCandidates(request_.points, members, request_.threads, [&](double share) {
                       return request_.report(std::lerp(from, carved, share));
                     }));
    RETURN_IF_ERROR(ForEach(members, until, [&](Linker& linker, std::uint32_t point) {
      waits[point] = linker.IsEnclosed(point, candidates) ? 1 : 0;
      if (waits[point] == 0) linker.ChooseAmong(point, candidates[point]);
      return Status();
    }));
    std::erase_if(waiting_, [&](std::uint32_t point) { return waits[point] == 0; });
    return {};
  }

  Status LinkBack(double until) {
    const IncomingEdges incoming(shared_.graph, request_.order);
    return ForEach(request_.order, until, [&](Linker& linker, std::uint32_t point) {
      linker.LinkBack(point, incoming[point]);
      return Status();
    });
  }

  const GraphRequest& request_;
  LargeArray<std::uint32_t> waiting_;  // The points that are still to be inserted, in that order.
  Shared shared_;
  std::vector<Linker> linkers_;
  double done_ = 0;
};

}  // namespace

std::size_t VamanaBuilder::BytesPerPoint(std::uint32_t degree) const {
  // IncomingEdges take less than the carving, whose memory is free by then.
  return (CapacityFor(degree) + 4) * sizeof(std::uint32_t) + kCarvingBytesPerPoint;
}

Result<Graph> VamanaBuilder::Build(const GraphRequest& request) const {
  return Construction(request).Run();
}

}  // namespace gorgeous
