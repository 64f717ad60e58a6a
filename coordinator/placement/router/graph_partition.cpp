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
constexpr int kGreedySweeps = 12;
// The annealing temperature of the first and last sweep, as a share of a vertex's total affinity.
constexpr double kFirstTemperature = 0.2;
constexpr double kLastTemperature = 0.02;
// A part's load is the sum of its vertices' weights. kPull weighs the cost of a load that differs
// from the mean, and a load above kLoadCap times the mean costs extra.
constexpr double kPull = 0.5;
constexpr double kLoadCap = 1.05;

struct Link {
  std::uint32_t vertex = 0;
  float strength = 0;
};
using Links = std::vector<std::vector<Link>>;

// Returns each vertex's links, scaled so that on average their strengths add up to its weight.
Links MergeAffinities(std::size_t vertices, double total_weight, std::vector<Affinity> affinities) {
  double total = 0;
  for (Affinity& affinity : affinities) {
    if (affinity.a > affinity.b) std::swap(affinity.a, affinity.b);
    if (affinity.a != affinity.b) total += 2 * affinity.strength;
  }
  std::ranges::sort(affinities, {},
                    [](const Affinity& x) { return std::uint32_t{x.a} << 16 | x.b; });
  Links links(vertices);
  for (const auto& [a, b, strength] : affinities) {
    if (a == b) continue;
    if (links[a].empty() || links[a].back().vertex != b) {
      links[a].push_back({b});
      links[b].push_back({a});
    }
    links[a].back().strength += static_cast<float>(strength * total_weight / total);
    links[b].back().strength = links[a].back().strength;
  }
  return links;
}

// Makes the initial partition. It fills one part after another, each time with the unassigned
// vertex that has the largest share of its affinity in that part.
std::vector<std::uint16_t> GrowParts(const std::vector<std::uint32_t>& weights, const Links& links,
                                     std::uint32_t parts, double mean) {
  std::vector<std::uint16_t> owners(weights.size(), parts);
  std::vector<float> totals(weights.size());
  for (std::size_t vertex = 0; vertex < links.size(); ++vertex) {
    for (const Link& link : links[vertex]) totals[vertex] += link.strength;
  }
  std::uint32_t first_free = 0;
  double placed = 0;
  for (std::uint32_t part = 0; part < parts; ++part) {
    std::vector<float> affinity(weights.size());
    std::priority_queue<std::pair<float, std::uint32_t>> frontier;
    while (part + 1 == parts || placed < mean * (part + 1)) {
      while (!frontier.empty() && owners[frontier.top().second] != parts) frontier.pop();
      while (first_free < owners.size() && owners[first_free] != parts) ++first_free;
      if (first_free == owners.size()) return owners;
      const std::uint32_t vertex = frontier.empty() ? first_free : frontier.top().second;
      owners[vertex] = part;
      placed += weights[vertex];
      for (const auto& [other, strength] : links[vertex]) {
        if (owners[other] == parts)
          frontier.emplace((affinity[other] += strength) / totals[other], other);
      }
    }
  }
  return owners;
}

// Moves single vertices to lower the affinity that is cut, plus a cost for unequal loads.
class Annealer {
 public:
  Annealer(const std::vector<std::uint32_t>& weights, const Links& links, std::uint32_t parts,
           double mean)
      : weights_(weights),
        links_(links),
        mean_(mean),
        owners_(GrowParts(weights, links, parts, mean)),
        loads_(parts),
        affinity_(parts) {
    for (std::size_t i = 0; i < noise_.size(); ++i)
      noise_[i] = -std::log(-std::log((i + 0.5) / noise_.size()));
    for (std::size_t vertex = 0; vertex < weights.size(); ++vertex)
      loads_[owners_[vertex]] += weights[vertex];
  }

  const std::vector<std::uint16_t>& owners() const { return owners_; }

  // Lets each vertex move once. `push` weighs the cost of load above the cap. At a `temperature` of
  // 0, only moves that lower the cost are made.
  void Sweep(double temperature, double push) {
    for (std::size_t vertex = 0; vertex < owners_.size(); ++vertex) Move(vertex, temperature, push);
  }

 private:
  double LoadCost(double load, double push) const {
    const double excess = std::max(0.0, load - kLoadCap * mean_);
    return (kPull * (load - mean_) * (load - mean_) + push * excess * excess) / mean_;
  }

  void Move(std::size_t vertex, double temperature, double push) {
    const double weight = weights_[vertex];
    // A vertex may stay, join a neighbour's part or, at temperature 0, join the lightest part.
    candidates_.assign(1, owners_[vertex]);
    if (temperature == 0) candidates_.push_back(std::ranges::min_element(loads_) - loads_.begin());
    float total = 0;
    for (const auto& [other, strength] : links_[vertex]) {
      const std::uint16_t part = owners_[other];
      if (affinity_[part] == 0 && part != owners_[vertex]) candidates_.push_back(part);
      affinity_[part] += strength;
      total += strength;
    }
    loads_[owners_[vertex]] -= weight;
    double best = -std::numeric_limits<double>::infinity();
    for (const std::uint16_t part : candidates_) {
      double gain =
          affinity_[part] - LoadCost(loads_[part] + weight, push) + LoadCost(loads_[part], push);
      gain += temperature * total * noise_[random_() % noise_.size()];
      if (gain > best) {
        best = gain;
        owners_[vertex] = part;
      }
    }
    loads_[owners_[vertex]] += weight;
    for (const std::uint16_t part : candidates_) affinity_[part] = 0;
  }

  const std::vector<std::uint32_t>& weights_;
  const Links& links_;
  double mean_;
  std::vector<std::uint16_t> owners_;
  std::vector<double> loads_;
  std::vector<float> affinity_;  // The moving vertex's, by part; 0 between moves.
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
    annealer.Sweep(kFirstTemperature + done * (kLastTemperature - kFirstTemperature), 10 * done);
    RETURN_IF_ERROR(stage.Report(done));
    YieldToSearches();
  }
  for (int sweep = 0; sweep < kGreedySweeps; ++sweep) annealer.Sweep(0, 10 << sweep);
  return annealer.owners();
}

}  // namespace gorgeous::coordinator
