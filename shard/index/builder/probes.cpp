#include "shard/index/builder/probes.h"

#include <algorithm>
#include <random>

#include "common/base/background.h"
#include "common/base/parallel.h"
#include "common/vector/familiarity.h"
#include "common/vector/kmeans.h"
#include "shard/index/quantize/estimate_error.h"
#include "shard/index/search/brute_force.h"

namespace gorgeous {
namespace {

// 2,000 probes measure recall@1 to about 0.01. Small segments get fewer, to build quickly.
constexpr std::size_t kMaxProbes = 2000;
constexpr std::size_t kMinProbes = 256;
// This many probes share one pass over the rows, and stay in the CPU's cache during it.
constexpr std::size_t kGroupProbes = 256;

Status FindNeighbours(const BuildContext& context, const BuildStep& step, std::size_t neighbours,
                      std::span<Probe> probes) {
  const Space& space = context.space();
  std::vector<float> queries;
  queries.reserve(probes.size() * space.dimension);
  std::vector<float> vector;
  for (Probe& probe : probes) {
    RETURN_IF_ERROR(ReadProbe(context, probe, vector));
    queries.insert(queries.end(), vector.begin(), vector.end());
    probe.length = std::sqrt(SquaredNorm(vector));
  }
  BruteForce nearest(space, queries, neighbours + 1);
  queries = std::vector<float>();
  std::vector<std::byte> bytes;
  for (std::uint64_t first = 0; first < context.rows(); first += context.chunk_rows()) {
    RETURN_IF_ERROR(context.Report(step, first, context.rows()));
    const std::size_t count = std::min<std::uint64_t>(context.chunk_rows(), context.rows() - first);
    bytes.resize(count * space.vector_bytes());
    RETURN_IF_ERROR(context.file().ReadVectors(first, bytes));
    for (std::size_t i = 0; i < count; ++i) {
      OfferCore();
      nearest.Add(static_cast<std::int64_t>(first + i), &bytes[i * space.vector_bytes()]);
    }
  }
  std::vector<std::vector<Hit>> hits = nearest.Finish();
  for (std::size_t i = 0; i < probes.size(); ++i) {
    std::erase_if(hits[i], [&](const Hit& hit) { return hit.id == probes[i].row; });
    hits[i].resize(std::min(hits[i].size(), neighbours));
    probes[i].neighbours = std::move(hits[i]);
  }
  return {};
}

// At least the first `deep` probes get kDeepProbeNeighbours.
Status FindAllNeighbours(const BuildContext& context, std::size_t deep, std::vector<Probe>& probes,
                         const BuildStep& step) {
  const std::size_t bytes_per_probe = 3 * context.space().dimension * sizeof(float) + 4096;
  const std::size_t group = std::clamp<std::size_t>(
      context.working_bytes() / 2 / context.threads() / bytes_per_probe, 16, kGroupProbes);
  const std::size_t rounds = (probes.size() - 1) / group / context.threads() + 1;
  return ParallelFor(
      probes.size(), group, context.threads(), [&](std::size_t begin, std::size_t end, unsigned) {
        return FindNeighbours(context, step.Part(begin / group / context.threads(), rounds),
                              begin < deep ? kDeepProbeNeighbours : kProbeNeighbours,
                              std::span(probes).subspan(begin, end - begin));
      });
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
