#include "shard/index/builder/cluster_means.h"

#include <algorithm>

namespace gorgeous {
namespace {

// Fewer means than this are all reached through their implied links.
constexpr std::uint32_t kMinLinkedMeans = 8;

// Returns a row for each cluster, which holds its mean.
Result<RowFile> StageMeans(const BuildContext& context, const LinkedRows& linked,
                           const std::vector<bool>& held_out, const BuildStep& step) {
  // A mean of unit vectors is shorter than they are, and must stay so.
  const Metric metric = context.space().metric;
  const Space space{context.space().dimension, ElementType::kFloat32,
                    metric == Metric::kCosine ? Metric::kL2 : metric};
  ASSIGN_OR_RETURN(RowFile means, RowFile::Create({context.directory()}, space));
  const LargeArray<std::uint32_t>& starts = linked.cluster_starts;
  std::vector<float> values;
  for (std::int64_t cluster = 0; cluster < std::ssize(starts); ++cluster) {
    RETURN_IF_ERROR(context.Report(step, cluster, starts.size()));
    const std::uint32_t end =
        cluster + 1 < std::ssize(starts) ? starts[cluster + 1] : context.rows();
    std::vector<float> mean(space.dimension);
    float count = 0;
    for (std::uint32_t vertex = starts[cluster]; vertex < end; ++vertex) {
      const std::uint32_t row = linked.row_of_vertex[vertex];
      if (held_out[row] && (count > 0 || vertex + 1 < end)) continue;
      RETURN_IF_ERROR(context.ReadRows({&row, 1}, values));
      const float share = 1 / ++count;
      for (std::size_t i = 0; i < mean.size(); ++i) mean[i] += (values[i] - mean[i]) * share;
    }
    RETURN_IF_ERROR(means.Append({&cluster, 1}, std::as_bytes(std::span(mean))));
  }
  return means;
}

// The means are linked as any rows are, and so in parts if they exceed the memory limit.
Result<LargeArray<std::uint32_t>> LinkMeans(const BuildContext& context, const RowFile& means,
                                            const GraphBuilder& builder, const BuildStep& step) {
  constexpr std::uint32_t kDegree = ClusterIndex::kDegree;
  LargeArray<std::uint32_t> links(means.rows() * kDegree);
  for (std::size_t i = 0; i < links.size(); ++i) links[i] = i / kDegree;
  if (means.rows() < kMinLinkedMeans) return links;

  BuildOptions options{.threads = context.threads(),
                       .progress = context.options().progress,
                       .tuning = {.layout = Layout::kFlat}};  // They need no blocks.
  if (context.options().memory_limit_bytes > 0) {
    options.memory_limit_bytes =
        std::max(context.working_bytes(), BuildContext::MinimumMemory(means.space(), means.rows()));
  }
  const BuildContext own(means, options, context.directory());
  ASSIGN_OR_RETURN(const RowStatistics statistics,
                   GatherRowStatistics(own, {step.name, step.from, step.from}));
  if (statistics.is_too_small_to_encode()) return links;
  const std::vector<bool> none(means.rows());
  LinkRequest request{own, statistics, builder, none, kDegree, 1};
  request.inserts_all = true;
  request.implies_adjacent_rows = true;
  ASSIGN_OR_RETURN(const LinkedRows linked, LinkRows(request, step));
  std::vector<std::uint32_t> list;
  for (std::size_t cluster = 0; cluster < means.rows(); ++cluster) {
    RETURN_IF_ERROR(linked.lists.Read(linked.vertex_of_row[cluster], list));
    for (std::uint32_t& vertex : list) vertex = linked.row_of_vertex[vertex];
    std::copy_n(list.begin(), std::min<std::size_t>(list.size(), kDegree),
                &links[cluster * kDegree]);
  }
  return links;
}

}  // namespace

Result<ClusterIndex> BuildClusterIndex(const BuildContext& context, const Plan& plan,
                                       const GraphBuilder& builder, const LinkedRows& linked,
                                       const std::vector<bool>& held_out, const BuildStep& step) {
  ASSIGN_OR_RETURN(const RowFile means, StageMeans(context, linked, held_out, step.Part(0, 2)));
  ASSIGN_OR_RETURN(LargeArray<std::uint32_t> links,
                   LinkMeans(context, means, builder, step.Part(1, 2)));
  const std::size_t code_bytes = plan.quantizer->code_bytes();
  LargeArray<std::uint8_t> codes(means.rows() * code_bytes + kCodeSpareBytes);
  std::vector<float> mean(context.space().dimension);
  for (std::size_t cluster = 0; cluster < means.rows(); ++cluster) {
    RETURN_IF_ERROR(means.ReadVectors(cluster, std::as_writable_bytes(std::span(mean))));
    plan.quantizer->Encode(mean, &codes[cluster * code_bytes]);
  }
  return ClusterIndex(context.rows(), linked.cluster_starts, std::move(codes), std::move(links),
                      plan.estimate_error, plan.stretch);
}

Result<EstimateError> MeasureResidualError(const BuildContext& context, const Quantizer& quantizer,
                                           const LinkedRows& linked, const ClusterIndex& clusters,
                                           std::span<const Probe> probes) {
  ASSIGN_OR_RETURN(const std::vector<Probe> beyond_copies, ProbesBeyondCopies(context, probes));
  const auto mean_of = [&](const Probe& probe, std::size_t rank) -> Result<const std::uint8_t*> {
    const std::size_t cluster = clusters.ClusterOf(linked.vertex_of_row[probe.neighbours[rank].id]);
    return clusters.means() + cluster * quantizer.code_bytes();
  };
  ASSIGN_OR_RETURN(const CodeTrial trial,
                   TryQuantizer(context, quantizer, beyond_copies.empty() ? probes : beyond_copies,
                                {mean_of, clusters.stretch()}));
  return trial.error;
}

}  // namespace gorgeous
