#include "shard/index/builder/sample_queries.h"

#include <algorithm>

#include "common/vector/distance.h"

namespace gorgeous {
namespace {

// Half of the sample queries measure, within these limits. Fewer could not tell a recall.
constexpr std::size_t kMinMeasuringQueries = 100;
constexpr std::size_t kMaxMeasuringQueries = 1000;
// Being a hit of a sample query counts as much towards the caches as the edges into a popular
// vertex.
constexpr unsigned kWeightOfHit = 1024;
// Each neighbour of a teaching probe gets this many links from nearer ones.
constexpr std::size_t kLinksToNeighbour = 2;

bool Leads(std::uint32_t from, std::span<const std::uint32_t> list, std::uint32_t to) {
  return to == from + 1 || to + 1 == from || std::ranges::find(list, to) != list.end();
}

// Makes all but the first `kept` measuring probes teach. One that nearly equals a measuring probe
// is dropped, since it would teach the very answer that is to be measured.
Status LetRowsTeach(const BuildContext& context, std::size_t kept, BuildProbes& probes) {
  if (probes.measuring.size() <= kept) return {};
  std::vector<std::uint32_t> rows(kept);
  std::ranges::transform(std::span(probes.measuring).first(kept), rows.begin(), &Probe::row);
  std::vector<float> measuring;
  RETURN_IF_ERROR(context.ReadRows(rows, measuring));
  std::vector<float> vector;
  for (; probes.measuring.size() > kept; probes.measuring.pop_back()) {
    Probe& probe = probes.measuring.back();
    RETURN_IF_ERROR(ReadProbe(context, probe, vector));
    const float limit = kDistanceOfCopies / 10 * probe.length * probe.length;
    bool is_copy = limit == 0;
    for (std::size_t at = 0; at < measuring.size() && !is_copy; at += vector.size())
      is_copy = Distance(Metric::kL2, vector, &measuring[at]) <= limit;
    if (!is_copy) probes.teaching.push_back(std::move(probe));
  }
  return {};
}

}  // namespace

Result<BuildProbes> ChooseProbes(const BuildContext& context, const BuildStep& step) {
  const std::size_t queries = context.options().sample_queries.size() / context.space().dimension;
  const bool queries_measure = queries >= 2 * kMinMeasuringQueries;
  BuildProbes probes;
  if (queries > 0) {
    ASSIGN_OR_RETURN(probes.teaching,
                     ProbesFromSampleQueries(context, queries_measure ? step : step.Part(0, 8)));
  }
  if (queries_measure) {
    const auto end = probes.teaching.begin() +
                     static_cast<std::ptrdiff_t>(std::min(queries / 2, kMaxMeasuringQueries));
    probes.measuring.assign(probes.teaching.begin(), end);
    probes.teaching.erase(probes.teaching.begin(), end);
  } else {
    const BuildStep rest{step.name, queries > 0 ? step.Part(0, 8).to : step.from, step.to};
    // Under inner product even a row is unlike its neighbours, which are the long vectors in its
    // direction. So a third of the rows that are drawn teach.
    const bool rows_teach = context.space().metric == Metric::kInnerProduct;
    const std::size_t count = ProbesToCalibrate(context);
    ASSIGN_OR_RETURN(probes.measuring,
                     MakeProbes(context, rows_teach ? count * 3 / 2 : count, rest));
    const std::size_t kept = rows_teach ? (2 * probes.measuring.size() + 2) / 3 : count;
    RETURN_IF_ERROR(LetRowsTeach(context, kept, probes));
  }
  probes.measuring = WithoutCopies(std::move(probes.measuring), context.space().metric);
  return probes;
}

Status LearnFromProbes(std::span<const Probe> teaching, std::uint32_t degree, LinkedRows& linked) {
  const ListCodec codec(linked.vertex_of_row.size());
  std::vector<std::uint32_t> vertices;
  std::vector<std::vector<std::uint32_t>> lists(kProbeNeighbours);
  for (const Probe& probe : teaching) {
    vertices.clear();
    for (const Hit& hit :
         std::span(probe.neighbours).first(std::min(probe.neighbours.size(), lists.size()))) {
      const std::uint32_t vertex = linked.vertex_of_row[hit.id];
      std::uint16_t& weight = linked.weighted_in_degree[vertex];
      weight = std::min<unsigned>(UINT16_MAX, weight + kWeightOfHit);

      std::size_t links = 0;
      for (std::size_t i = 0; i < vertices.size(); ++i)
        links += Leads(vertices[i], lists[i], vertex) ? 1 : 0;
      for (std::size_t i = 0; i < vertices.size() && links < kLinksToNeighbour; ++i) {
        if (lists[i].size() >= degree + kSpareLinks || Leads(vertices[i], lists[i], vertex))
          continue;
        lists[i].push_back(vertex);
        linked.packed_bytes[vertices[i]] = codec.Encode(lists[i]).size();
        RETURN_IF_ERROR(linked.lists.Write(vertices[i], lists[i]));
        ++links;
      }
      RETURN_IF_ERROR(linked.lists.Read(vertex, lists[vertices.size()]));
      vertices.push_back(vertex);
    }
  }
  return {};
}

}  // namespace gorgeous
