#include "shard/index/builder/probes.h"

#include <algorithm>

#include "common/base/background.h"
#include "common/base/parallel.h"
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
  std::vector<float> queries(probes.size() * space.dimension);
  for (std::size_t i = 0; i < probes.size(); ++i) {
    RETURN_IF_ERROR(context.ReadRaw(
        probes[i].row, std::span(queries).subspan(i * space.dimension, space.dimension)));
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
    probes.push_back({row, {}});
  }

  const std::size_t bytes_per_probe = 3 * context.space().dimension * sizeof(float) + 4096;
  const std::size_t group = std::clamp<std::size_t>(
      context.working_bytes() / 2 / context.threads() / bytes_per_probe, 16, kGroupProbes);
  const std::size_t rounds = (probes.size() - 1) / group / context.threads() + 1;
  RETURN_IF_ERROR(ParallelFor(
      probes.size(), group, context.threads(), [&](std::size_t begin, std::size_t end, unsigned) {
        return FindNeighbours(context, step.Part(begin / group / context.threads(), rounds),
                              begin < count / 8 ? kDeepProbeNeighbours : kProbeNeighbours,
                              std::span(probes).subspan(begin, end - begin));
      }));
  return probes;
}

}  // namespace gorgeous
