#include "coordinator/placement/router/graph_partition.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>
#include <queue>
#include <random>
#include <utility>

#include "common/base/background.h"

namespace gorgeous::coordinator {
namespace {

constexpr int kSweeps = 200;
constexpr int kSettlingSweeps = 12;
// In units of a node's own affinity.
constexpr double kFirstHeat = 0.2;
constexpr double kLastHeat = 0.02;
// How hard parts are pulled to the mean weight, and the load from which on they are pushed back.
constexpr double kPull = 0.5;
constexpr double kLoadCap = 1.05;

struct Link {
  std::uint32_t node = 0;
  float strength = 0;
};
using Links = std::vector<std::vector<Link>>;

// Each node's links, scaled so that on average they add up to its weight.
Links MergeAffinities(std::size_t nodes, double total_weight, std::vector<Affinity> affinities) {
  double total = 0;
  for (Affinity& affinity : affinities) {
    if (affinity.a > affinity.b) std::swap(affinity.a, affinity.b);
    if (affinity.a != affinity.b) total += 2 * affinity.strength;
  }
  std::ranges::sort(affinities, {},
                    [](const Affinity& x) { return std::uint32_t{x.a} << 16 | x.b; });
  Links links(nodes);
  for (const auto& [a, b, strength] : affinities) {
    if (a == b) continue;
    if (links[a].empty() || links[a].back().node != b) {
      links[a].push_back({b});
      links[b].push_back({a});
    }
    links[a].back().strength += static_cast<float>(strength * total_weight / total);
    links[b].back().strength = links[a].back().strength;
  }
  return links;
}

// Fills one part after another, each time with the free node that is tied to it most closely.
std::vector<std::uint16_t> GrowParts(const std::vector<std::uint32_t>& weights, const Links& links,
                                     std::uint32_t parts, double mean) {
  std::vector<std::uint16_t> owners(weights.size(), parts);
  std::vector<float> totals(weights.size());
  for (std::size_t node = 0; node < links.size(); ++node) {
    for (const Link& link : links[node]) totals[node] += link.strength;
  }
  std::uint32_t first_free = 0;
  double placed = 0;
  for (std::uint32_t part = 0; part < parts; ++part) {
    std::vector<float> ties(weights.size());
    std::priority_queue<std::pair<float, std::uint32_t>> frontier;
    while (part + 1 == parts || placed < mean * (part + 1)) {
      while (!frontier.empty() && owners[frontier.top().second] != parts) frontier.pop();
      while (first_free < owners.size() && owners[first_free] != parts) ++first_free;
      if (first_free == owners.size()) return owners;
      const std::uint32_t node = frontier.empty() ? first_free : frontier.top().second;
      owners[node] = part;
      placed += weights[node];
      for (const auto& [other, strength] : links[node]) {
        if (owners[other] == parts)
          frontier.emplace((ties[other] += strength) / totals[other], other);
      }
    }
  }
  return owners;
}

// Moves single nodes to lower the affinity that is cut, plus a cost for unequal loads.
class Annealer {
 public:
  Annealer(const std::vector<std::uint32_t>& weights, const Links& links, std::uint32_t parts,
           double mean)
      : weights_(weights),
        links_(links),
        mean_(mean),
        owners_(GrowParts(weights, links, parts, mean)),
        loads_(parts),
        ties_(parts) {
    for (std::size_t i = 0; i < noise_.size(); ++i)
      noise_[i] = -std::log(-std::log((i + 0.5) / noise_.size()));
    for (std::size_t node = 0; node < weights.size(); ++node)
      loads_[owners_[node]] += weights[node];
  }

  const std::vector<std::uint16_t>& owners() const { return owners_; }

  // `push` is the cost of load above the cap. At a `heat` of 0, only moves that gain are made.
  void Sweep(double heat, double push) {
    for (std::size_t node = 0; node < owners_.size(); ++node) Move(node, heat, push);
  }

 private:
  double LoadCost(double load, double push) const {
    const double excess = std::max(0.0, load - kLoadCap * mean_);
    return (kPull * (load - mean_) * (load - mean_) + push * excess * excess) / mean_;
  }

  void Move(std::size_t node, double heat, double push) {
    const double weight = weights_[node];
    // A node may stay, join a neighbour, or go where there is most room.
    candidates_.assign(1, owners_[node]);
    if (heat == 0) candidates_.push_back(std::ranges::min_element(loads_) - loads_.begin());
    float total = 0;
    for (const auto& [other, strength] : links_[node]) {
      const std::uint16_t part = owners_[other];
      if (ties_[part] == 0 && part != owners_[node]) candidates_.push_back(part);
      ties_[part] += strength;
      total += strength;
    }
    loads_[owners_[node]] -= weight;
    double best = -std::numeric_limits<double>::infinity();
    for (const std::uint16_t part : candidates_) {
      double gain =
          ties_[part] - LoadCost(loads_[part] + weight, push) + LoadCost(loads_[part], push);
      gain += heat * total * noise_[random_() % noise_.size()];
      if (gain > best) {
        best = gain;
        owners_[node] = part;
      }
    }
    loads_[owners_[node]] += weight;
    for (const std::uint16_t part : candidates_) ties_[part] = 0;
  }

  const std::vector<std::uint32_t>& weights_;
  const Links& links_;
  double mean_;
  std::vector<std::uint16_t> owners_;
  std::vector<double> loads_;
  std::vector<float> ties_;  // Of the moving node to each part; 0 between moves.
  std::vector<std::uint16_t> candidates_;
  // With Gumbel noise, taking the best move is drawing from the Boltzmann distribution.
  std::array<double, 1024> noise_{};
  std::minstd_rand random_{1};
};

}  // namespace

Result<std::vector<std::uint16_t>> PartitionGraph(const std::vector<std::uint32_t>& weights,
                                                  std::vector<Affinity> affinities,
                                                  std::uint32_t parts, const Stage& stage) {
  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  const Links links = MergeAffinities(weights.size(), total, std::move(affinities));
  Annealer annealer(weights, links, parts, total / parts);
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    const double done = static_cast<double>(sweep) / kSweeps;
    annealer.Sweep(kFirstHeat + done * (kLastHeat - kFirstHeat), 10 * done);
    RETURN_IF_ERROR(stage.Report(done));
    YieldToSearches();
  }
  for (int sweep = 0; sweep < kSettlingSweeps; ++sweep) annealer.Sweep(0, 10 << sweep);
  return annealer.owners();
}

}  // namespace gorgeous::coordinator
