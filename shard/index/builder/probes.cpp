#include "shard/index/builder/probes.h"

#include <algorithm>
#include <random>

#include "common/vector/distance.h"
#include "common/vector/familiarity.h"
#include "common/vector/kmeans.h"
#include "shard/index/builder/exact_neighbours.h"
#include "shard/index/quantize/estimate_error.h"
#include "shard/index/search/top_hits.h"

namespace gorgeous {
namespace {

// 2,000 probes measure recall@1 to about 0.01. Small segments get fewer, to build quickly.
constexpr std::size_t kMaxProbes = 2000;
constexpr std::size_t kMinProbes = 256;
// The number of deep probes is rounded up to a multiple of this, so that a small segment has
// enough.
constexpr std::size_t kDeepGroup = 256;

// At least the first `deep` probes get kDeepProbeNeighbours.
Status FindAllNeighbours(const BuildContext& context, std::size_t deep, std::vector<Probe>& probes,
                         const BuildStep& step) {
  deep = (deep + kDeepGroup - 1) / kDeepGroup * kDeepGroup;
  const std::size_t group =
      std::max<std::size_t>(16, context.working_bytes() / 2 / BytesToFindNeighbours(context));
  const std::size_t rounds = (probes.size() + group - 1) / group;
  std::vector<float> vector;
  for (std::size_t first = 0; first < probes.size(); first += group) {
    const auto some = std::span(probes).subspan(first, std::min(group, probes.size() - first));
    std::vector<float> queries;
    queries.reserve(some.size() * context.space().dimension);
    std::vector<std::size_t> counts;
    for (Probe& probe : some) {
      RETURN_IF_ERROR(ReadProbe(context, probe, vector));
      queries.insert(queries.end(), vector.begin(), vector.end());
      probe.length = std::sqrt(SquaredNorm(vector));
      // One more, since a probe finds its own row too.
      counts.push_back(1 +
                       (first + counts.size() < deep ? kDeepProbeNeighbours : kProbeNeighbours));
    }
    ASSIGN_OR_RETURN(
        std::vector<std::vector<Hit>> hits,
        FindExactNeighbours(context, std::move(queries), counts, step.Part(first / group, rounds)));
    for (std::size_t i = 0; i < some.size(); ++i) {
      std::erase_if(hits[i], [&](const Hit& hit) { return hit.id == some[i].row; });
      hits[i].resize(std::min(hits[i].size(), counts[i] - 1));
      some[i].neighbours = std::move(hits[i]);
    }
  }
  return {};
}

}  // namespace

std::size_t ProbesToCalibrate(const BuildContext& context) {
  return std::clamp<std::size_t>(context.rows() / context.tuning().rows_per_probe, kMinProbes,
                                 kMaxProbes);
}

Result<std::vector<Probe>> MakeProbes(const BuildContext& context, std::size_t count,
                                      const BuildStep& step) {
  std::vector<Probe> probes;
  // A quarter of the rows at most, or too few lists would have a spare link for them.
  for (const std::uint32_t row :
       context.PickRows(std::min<std::size_t>(count, context.rows() / 4), 1)) {
    probes.push_back({.row = row});
  }
  RETURN_IF_ERROR(FindAllNeighbours(context, count / 8, probes, step));
  return probes;
}

Result<std::vector<Probe>> ProbesFromSampleQueries(const BuildContext& context,
                                                   const BuildStep& step) {
  const std::span<const float> queries = context.options().sample_queries;
  const std::size_t dimension = context.space().dimension;
  std::vector<Probe> probes;
  for (std::size_t at = 0; at < queries.size(); at += dimension)
    probes.push_back({.sample_query = queries.subspan(at, dimension)});
  // Neighbouring queries of a file are often alike.
  std::ranges::shuffle(probes, std::mt19937(1));
  RETURN_IF_ERROR(FindAllNeighbours(context, probes.size() / 8, probes, step));
  return probes;
}

Status ReadProbe(const BuildContext& context, const Probe& probe, std::vector<float>& out) {
  out.assign(probe.sample_query.begin(), probe.sample_query.end());
  out.resize(context.space().dimension);
  return probe.row == kNoRow ? Status() : context.ReadRaw(probe.row, out);
}

Result<std::vector<Probe>> ProbesBeyondCopies(const BuildContext& context,
                                              std::span<const Probe> probes) {
  constexpr std::size_t kMostProbes = 128;
  constexpr std::size_t kOthers = 512;
  const Space& space = context.space();
  std::vector<Probe> beyond;
  if (probes.front().row == kNoRow) return beyond;
  probes = probes.first(std::min(probes.size(), kMostProbes));
  const std::vector<std::uint32_t> other_rows = context.PickRows(kOthers, 5);
  std::vector<float> others;
  RETURN_IF_ERROR(context.ReadRows(
      std::span(other_rows).first(std::min(other_rows.size(), probes.size())), others));
  const std::vector<float> mean = Mean(others, space.dimension);
  float spread = 0;
  const std::size_t count = others.size() / space.dimension;
  for (std::size_t at = 0; at < others.size(); at += space.dimension)
    spread += Distance(Metric::kL2, mean, &others[at]) / static_cast<float>(count);
  const float limit = kDistanceOfCopies * spread;

  // Under inner product a row's copies need not be its neighbours, but those come in copies too.
  std::size_t among_copies = 0;
  std::vector<float> pair;
  for (const Probe& probe : probes) {
    if (probe.neighbours.size() < 2) return beyond;
    const std::array rows = {space.metric == Metric::kInnerProduct
                                 ? static_cast<std::uint32_t>(probe.neighbours[1].id)
                                 : probe.row,
                             static_cast<std::uint32_t>(probe.neighbours[0].id)};
    RETURN_IF_ERROR(context.ReadRows(rows, pair));
    among_copies += Distance(Metric::kL2, std::span(pair).first(space.dimension),
                             &pair[space.dimension]) <= limit
                        ? 1
                        : 0;
  }
  if (2 * among_copies <= probes.size()) return beyond;

  RETURN_IF_ERROR(context.ReadRows(other_rows, others));
  std::vector<float> vector;
  for (const Probe& probe : probes) {
    RETURN_IF_ERROR(context.ReadRows({&probe.row, 1}, vector));
    TopHits nearest(kProbeNeighbours);
    for (std::size_t i = 0; i < other_rows.size(); ++i) {
      const float* other = &others[i * space.dimension];
      if (Distance(Metric::kL2, vector, other) > limit)
        nearest.Offer({other_rows[i], Distance(space.metric, vector, other)});
    }
    if (!nearest.unsorted().empty())
      beyond.push_back({probe.row, {}, probe.length, nearest.Sorted(kProbeNeighbours)});
  }
  return beyond;
}

std::vector<Probe> WithoutCopies(std::vector<Probe> probes, Metric metric) {
  constexpr std::size_t kRank = 10;
  constexpr float kLeastShareOfWideSpread = 0.002F;
  constexpr std::ptrdiff_t kLeastKept = 32;
  const auto spread_of = [metric](const Probe& probe) {
    const float last =
        probe.neighbours[std::min(std::size_t{kRank}, probe.neighbours.size()) - 1].distance;
    const float unit = EstimateError::BiasUnit(metric, probe.length);
    return unit > 0 ? (last - probe.neighbours.front().distance) / unit : 0;
  };
  std::vector<float> spreads(probes.size());
  std::ranges::transform(probes, spreads.begin(), spread_of);
  const float least = kLeastShareOfWideSpread * UsualRange::Of(spreads).high;
  if (std::ranges::count_if(spreads, [least](float spread) { return spread > least; }) >=
      kLeastKept)
    std::erase_if(probes, [&](const Probe& probe) { return spread_of(probe) <= least; });
  return probes;
}

}  // namespace gorgeous
