#include "shard/index/builder/clustering.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <numeric>
#include <tuple>
#include <utility>
#include <vector>

#include "common/base/background.h"
#include "common/base/parallel.h"

namespace gorgeous {
namespace {

constexpr int kClusteringRounds = 8;
// A point may move to the first so many other clusters that its graph neighbours are in.
constexpr std::size_t kClustersTried = 8;
// No cluster grows past this many times the average, as one in a dense place would.
constexpr std::uint32_t kMostClusterGrowth = 2;
constexpr std::size_t kClustersPerChunk = 64;

// A list of points for each cluster.
class PointsByCluster {
 public:
  // Calls list(add) twice, which must call add(cluster, point) for the same pairs each time.
  template <typename Lister>
  void Fill(std::uint32_t clusters, Lister list) {
    ends_.assign(clusters + 1, 0);
    list([&](std::uint32_t cluster, std::uint32_t) { ++ends_[cluster + 1]; });
    std::partial_sum(ends_.begin(), ends_.end(), ends_.begin());
    points_ = PointOrder();  // Or a larger array would be held beside the old one.
    points_.resize(ends_.back());
    list([&](std::uint32_t cluster, std::uint32_t point) { points_[ends_[cluster]++] = point; });
  }

  std::uint64_t StartOf(std::uint32_t cluster) const {
    return cluster == 0 ? 0 : ends_[cluster - 1];
  }
  std::span<std::uint32_t> operator[](std::uint32_t cluster) {
    return std::span(points_).subspan(StartOf(cluster), ends_[cluster] - StartOf(cluster));
  }
  PointOrder TakeAll() { return std::move(points_); }

 private:
  std::vector<std::uint64_t> ends_;
  PointOrder points_;
};

// K-means that starts from equal runs of the locality order. A point is compared only with the
// clusters of its graph neighbours, so a round takes time in proportion to the points.
class LocalKMeans {
 public:
  LocalKMeans(const ClusteringRequest& request, const std::vector<bool>& is_held_out,
              std::uint32_t clusters)
      : request_(request),
        is_held_out_(is_held_out),
        clusters_(clusters),
        cluster_of_(request.count),
        nearest_(request.count) {
    std::uint64_t place = 0;
    for (const std::uint32_t point : request.order) {
      if (point < request.count) cluster_of_[point] = place++ * clusters / request.count;
    }
  }

  Result<PointsByCluster> Run() {
    for (int round = 0; round < kClusteringRounds; ++round) {
      ListMembers(false);
      ListApplicants();
      std::ranges::fill(nearest_, UINT64_MAX);
      RETURN_IF_ERROR(ParallelFor(clusters_, kClustersPerChunk, request_.threads,
                                  [&](std::size_t begin, std::size_t end, unsigned) {
                                    for (std::size_t i = begin; i < end; ++i) Compare(i);
                                    return Status();
                                  }));
      MovePoints();
    }
    ListMembers(true);
    return std::move(members_);
  }

 private:
  void ListMembers(bool with_held_out) {
    members_.Fill(clusters_, [&](auto add) {
      for (std::uint32_t point = 0; point < request_.count; ++point) {
        if (with_held_out || !is_held_out_[point]) add(cluster_of_[point], point);
      }
    });
  }

  void ListApplicants() {
    applicants_.Fill(clusters_, [&](auto add) {
      for (std::uint32_t point = 0; point < request_.count; ++point) {
        OfferCore();
        std::array<std::uint32_t, 1 + kClustersTried> tried;
        tried.fill(cluster_of_[point]);
        std::size_t count = 1;
        for (const std::uint32_t other : request_.graph[point]) {
          if (other >= request_.count || is_held_out_[other]) continue;
          tried[count] = cluster_of_[other];
          if (std::count(tried.data(), &tried[count], tried[count]) == 0 && ++count == tried.size())
            break;
        }
        for (std::size_t i = 0; i < count; ++i) add(tried[i], point);
      }
    });
  }

  // Notes the cluster in `nearest_` for each applicant that has met no better one.
  void Compare(std::uint32_t cluster) {
    const std::span<const std::uint32_t> members = members_[cluster];
    const std::span<const std::uint32_t> applicants = applicants_[cluster];
    if (members.empty()) return;
    thread_local std::vector<float> distances;
    distances.resize(applicants.size());
    request_.points.DistancesFromMean(members, applicants, distances.data());
    // As in Hartigan's method, the cost is what the point adds to the cluster's squared error. By
    // distance alone hardly any would move, since each draws a small cluster's mean to itself.
    const auto size = static_cast<float>(members.size());
    for (std::size_t i = 0; i < applicants.size(); ++i) {
      const std::uint32_t point = applicants[i];
      const bool is_own = cluster_of_[point] == cluster;
      const float others = is_own && !is_held_out_[point] ? std::max(1.0F, size - 1) : size + 1;
      // Costs are not negative, and so order as their bits do. On a tie a point stays.
      const std::uint64_t key =
          std::uint64_t{std::bit_cast<std::uint32_t>(distances[i] * (size / others))} << 32 |
          (is_own ? 0 : cluster + 1);
      const std::atomic_ref<std::uint64_t> nearest(nearest_[point]);
      std::uint64_t known = nearest.load(std::memory_order_relaxed);
      while (key < known && !nearest.compare_exchange_weak(known, key, std::memory_order_relaxed)) {
      }
    }
  }

  // A cluster keeps at least one of the points that make its mean.
  void MovePoints() {
    std::vector<std::uint32_t> sizes(clusters_);
    for (std::uint32_t cluster = 0; cluster < clusters_; ++cluster)
      sizes[cluster] = members_[cluster].size();
    for (std::uint32_t point = 0; point < request_.count; ++point) {
      const auto choice = static_cast<std::uint32_t>(nearest_[point]);
      std::uint32_t& own = cluster_of_[point];
      if (choice == 0 || choice > clusters_ || sizes[own] <= 1 ||
          sizes[choice - 1] >= kMostClusterGrowth * request_.cluster_rows)
        continue;
      if (!is_held_out_[point]) {
        --sizes[own];
        ++sizes[choice - 1];
      }
      own = choice - 1;
    }
  }

  const ClusteringRequest& request_;
  const std::vector<bool>& is_held_out_;
  const std::uint32_t clusters_;
  LargeArray<std::uint32_t> cluster_of_;
  // For each point its least cost in the high half, and in the low half one more than the cluster
  // that has it, or 0 for the point's own.
  LargeArray<std::uint64_t> nearest_;
  PointsByCluster members_;
  PointsByCluster applicants_;  // The points that may join each cluster, or stay in it.
};

// Joins the nearest of a cluster's points into groups that fit a block. Returns the groups.
std::vector<std::vector<std::uint32_t>> JoinNearest(const ClusteringRequest& request,
                                                    const std::vector<bool>& is_held_out,
                                                    std::span<const std::uint32_t> members) {
  std::vector<std::tuple<float, std::uint32_t, std::uint32_t>> pairs;
  std::vector<float> distances(members.size());
  std::vector<std::vector<std::uint32_t>> groups(members.size());
  for (std::uint32_t a = 0; a < members.size(); ++a) {
    groups[a] = {a};
    if (a == 0 || is_held_out[members[a]]) continue;
    request.points.Distances(members[a], members.first(a), distances.data());
    for (std::uint32_t b = 0; b < a; ++b) {
      if (!is_held_out[members[b]]) pairs.emplace_back(distances[b], a, b);
    }
  }
  std::vector<std::uint32_t> group_of(members.size());
  std::iota(group_of.begin(), group_of.end(), 0);
  const auto cannot_join = [&](const auto& pair) {
    const std::uint32_t a = group_of[std::get<1>(pair)];
    const std::uint32_t b = group_of[std::get<2>(pair)];
    return a == b || groups[a].size() + groups[b].size() > request.block_points;
  };
  // The nearest few pairs rule out most of the others, which then need not be sorted.
  while (!pairs.empty()) {
    const auto end = pairs.begin() + std::min(std::ssize(pairs), 2 * std::ssize(members));
    std::nth_element(pairs.begin(), end, pairs.end());
    std::sort(pairs.begin(), end);
    for (auto pair = pairs.begin(); pair != end; ++pair) {
      if (cannot_join(*pair)) continue;
      const std::uint32_t into = group_of[std::get<1>(*pair)];
      for (const std::uint32_t place : std::exchange(groups[group_of[std::get<2>(*pair)]], {})) {
        group_of[place] = into;
        groups[into].push_back(place);
      }
    }
    std::erase_if(pairs, cannot_join);
  }
  std::erase_if(groups, [](const auto& group) { return group.empty(); });
  for (std::vector<std::uint32_t>& group : groups) {
    for (std::uint32_t& place : group) place = members[place];
  }
  return groups;
}

// Orders a cluster's points, the first of which gets `vertex`, so that few groups straddle blocks.
void FillBlocks(std::vector<std::vector<std::uint32_t>> groups, std::uint64_t vertex,
                std::uint32_t block_points, std::span<std::uint32_t> out) {
  std::sort(groups.begin(), groups.end(),
            [](const auto& a, const auto& b) { return a.size() > b.size(); });
  for (std::size_t filled = 0; filled < out.size();) {
    const std::size_t room = block_points - (vertex + filled) % block_points;
    // The largest group that fits, or else a part of the smallest.
    const auto group = std::find_if(groups.begin(), groups.end() - 1,
                                    [room](const auto& each) { return each.size() <= room; });
    for (std::size_t taken = std::min(room, group->size()); taken > 0; --taken) {
      out[filled++] = group->back();
      group->pop_back();
    }
    if (group->empty()) groups.erase(group);
  }
}

}  // namespace

Result<PointOrder> GroupIntoClusters(const ClusteringRequest& request,
                                     LargeArray<std::uint32_t>& starts) {
  std::vector<bool> is_held_out(request.points.size());
  for (const std::uint32_t point : request.held_out) is_held_out[point] = true;
  const std::uint32_t added =
      ClusterCount(request.first_vertex + request.count, request.cluster_rows) -
      ClusterCount(request.first_vertex, request.cluster_rows);
  const std::uint32_t clusters = std::max(added, 1U);
  ASSIGN_OR_RETURN(PointsByCluster members, LocalKMeans(request, is_held_out, clusters).Run());
  for (std::uint32_t cluster = 0; cluster < added; ++cluster) {
    if (!members[cluster].empty())
      starts.push_back(request.first_vertex + members.StartOf(cluster));
  }
  if (request.block_points == 1) return members.TakeAll();
  RETURN_IF_ERROR(ParallelFor(clusters, kClustersPerChunk, request.threads,
                              [&](std::size_t begin, std::size_t end, unsigned) {
                                for (std::size_t cluster = begin; cluster < end; ++cluster) {
                                  OfferCore();
                                  FillBlocks(JoinNearest(request, is_held_out, members[cluster]),
                                             request.first_vertex + members.StartOf(cluster),
                                             request.block_points, members[cluster]);
                                }
                                return Status();
                              }));
  return members.TakeAll();
}

}  // namespace gorgeous
