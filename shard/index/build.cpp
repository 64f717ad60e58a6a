#include "shard/index/build.h"

#include <fcntl.h>
#include <malloc.h>
#include <unistd.h>

#include <filesystem>

#include "common/base/background.h"
#include "common/base/byte_size.h"
#include "common/base/parallel.h"
#include "common/process/random_id.h"
#include "shard/index/builder/block_plan.h"
#include "shard/index/builder/calibration.h"
#include "shard/index/builder/cluster_means.h"
#include "shard/index/builder/sample_queries.h"
#include "shard/index/builder/segment_writer.h"
#include "shard/index/builder/sorted_rows.h"
#include "shard/index/builder/vamana.h"
#include "shard/index/search/query.h"

namespace gorgeous {
namespace {

constexpr BuildStep kReadingRows{"reading", 0, 0.02};
constexpr BuildStep kProbing{"finding exact neighbours of a sample", 0.02, 0.07};
constexpr BuildStep kPlanning{"planning memory", 0.07, 0.15};
constexpr BuildStep kLinking{"building the graph", 0.15, 0.68};
constexpr BuildStep kSorting{kLinking.name, 0.68, 0.7};
constexpr BuildStep kLinkingMeans{kLinking.name, 0.7, 0.72};
constexpr BuildStep kWriting{"writing blocks", 0.72, 0.78};
constexpr BuildStep kEncoding{"encoding", 0.78, 0.86};
constexpr BuildStep kCalibrating{"calibrating recall", 0.86, 1};

// Fewer rows than this leave a probe without a neighbour, or the walk without an entry.
constexpr std::uint32_t kMinGraphRows = 4;
// Fewer rows than this cannot show a quantizer's error.
constexpr std::uint32_t kMinEncodedRows = 8;
// Reading this much for each query costs less than learning a quantizer is worth.
constexpr std::uint64_t kMaxUnencodedBytes = 256 << 10;
// Without a calibration, probes only measure the quantizer's error.
constexpr std::size_t kProbesWithoutGraph = 32;

Status Validate(const RowFile& rows, const BuildOptions& options) {
  if (rows.rows() > kMaxSegmentRows) {
    return Error(Code::kLimitExceeded,
                 "{} rows are past the limit of {} for one shard: use more shards", rows.rows(),
                 kMaxSegmentRows);
  }
  const std::uint64_t least = BuildContext::MinimumMemory(rows.space(), rows.rows());
  if (options.memory_limit_bytes > 0 && options.memory_limit_bytes < least) {
    return Error(Code::kLimitExceeded,
                 "the build's memory limit of {} is too small for {} rows: the minimum is {}",
                 FormatByteSize(options.memory_limit_bytes), rows.rows(), FormatByteSize(least));
  }
  if (options.sample_queries.size() % rows.space().dimension != 0)
    return {Code::kInvalidArgument, "the sample queries do not have the rows' dimension"};
  const BuildTuning& tuning = options.tuning;
  if (tuning.rows_per_probe == 0) return {Code::kInvalidArgument, "rows_per_probe is at least 1"};
  if (tuning.degree > kMaxDegree - kSpareLinks || tuning.block_pages > kMaxBlockPages) {
    return Error(Code::kInvalidArgument, "the degree is at most {}, and a block at most {} pages",
                 kMaxDegree - kSpareLinks, kMaxBlockPages);
  }
  return {};
}

// Picks the rows of the navigation index. None is a probe: a search for a probe hides that row, and
// so could not start from it. Up to half are the nearest rows of sample queries.
std::vector<std::uint32_t> PickNavigationRows(const BuildContext& context,
                                              std::span<const Probe> teaching,
                                              std::vector<bool> is_taken, std::uint64_t count) {
  const std::uint64_t probes = std::count(is_taken.begin(), is_taken.end(), true);
  std::vector<std::uint32_t> rows;
  const auto take = [&](std::uint32_t row, std::uint64_t most) {
    if (rows.size() >= most || is_taken[row]) return;
    is_taken[row] = true;
    rows.push_back(row);
  };
  for (const Probe& probe : teaching) take(probe.neighbours.front().id, count / 2);
  for (const std::uint32_t row : context.PickRows(count + probes, 4)) take(row, count);
  return rows;
}

// Translates the probes' row numbers into the segment's ids and vertices.
Result<std::vector<PlacedProbe>> PlaceProbes(const BuildContext& context, const LinkedRows& linked,
                                             std::vector<Probe> probes) {
  std::vector<PlacedProbe> placed;
  for (Probe& probe : probes) {
    for (Hit& hit : probe.neighbours) {
      ASSIGN_OR_RETURN(hit.id, context.ReadId(hit.id));
    }
    const std::uint32_t vertex = probe.row == kNoRow ? kNoVertex : linked.vertex_of_row[probe.row];
    placed.push_back({std::move(probe), vertex});
  }
  return placed;
}

// Writes the calibration section and then the header, which makes the file a valid segment.
Status WriteCalibration(const BuildContext& context, const File& file,
                        const NavigationIndex& navigation, const EffortTable& efforts,
                        const Familiarity& familiarity, float unaided_factor,
                        SegmentHeader& header) {
  SectionWriter out(file, header.resident.end_bytes());
  navigation.Write(out);
  efforts.Write(out);
  familiarity.Write(out);
  out.Put(unaided_factor);
  out.PutArray(context.options().sample_queries);
  header.version = kSegmentVersion;
  ASSIGN_OR_RETURN(header.calibration, out.Finish());
  if (ftruncate(file.descriptor(), static_cast<off_t>(header.calibration.end_bytes())) != 0) {
    return SystemError(errno, "cannot truncate " + file.path());
  }
  return WriteHeader(file, header);
}

// Writes a whole segment with an empty effort table, and returns the probes to calibrate it with.
Result<std::vector<PlacedProbe>> WriteUncalibrated(const BuildContext& context,
                                                   const RowStatistics& statistics,
                                                   const File& file, SegmentHeader& header) {
  // Without a navigation index, walks start at the most central of this many random rows.
  constexpr std::uint64_t kEntryCandidates = 256;
  const VamanaBuilder builder;
  ASSIGN_OR_RETURN(BuildProbes probes, ChooseProbes(context, kProbing));
  const std::uint64_t capacity = PartCapacity(context, builder, NavigationIndex::kDegree);
  ASSIGN_OR_RETURN(Plan plan, PlanMemory(context, statistics, header, probes, capacity, kPlanning));
  header.degree = plan.degree;
  PlanBlocks(context.tuning(), plan.cached_lists < 0.5 && plan.cluster_rows == 0, header);

  std::vector<bool> is_probe(context.rows());
  for (const Probe& probe : probes.measuring) {
    if (probe.row != kNoRow) is_probe[probe.row] = true;
  }
  ASSIGN_OR_RETURN(LinkedRows linked,
                   LinkRows({context, statistics, builder, is_probe, plan.degree,
                             header.vectors.vertices_per_block, plan.cluster_rows},
                            kLinking));
  RETURN_IF_ERROR(LearnFromProbes(probes.teaching, plan.degree, linked));
  const bool navigates = plan.navigation_points > 1;
  const auto navigation_rows = PickNavigationRows(
      context, probes.teaching, is_probe, navigates ? plan.navigation_points : kEntryCandidates);
  ASSIGN_OR_RETURN(NavigationIndex navigation,
                   BuildNavigation(context, statistics, builder, linked, navigation_rows));
  if (!navigates) navigation.KeepEntryOnly();
  ASSIGN_OR_RETURN(const std::optional<SortedRows> sorted,
                   SortRowsByVertex(context, linked, kSorting));
  const BuildContext by_vertex(context, sorted);
  ClusterIndex clusters;
  if (plan.cluster_rows > 0) {
    ASSIGN_OR_RETURN(clusters,
                     BuildClusterIndex(by_vertex, plan, builder, linked, is_probe, kLinkingMeans));
  }
  if (!clusters.empty() && ClusterIndex::TakesResiduals(*plan.quantizer)) {
    ASSIGN_OR_RETURN(plan.estimate_error, MeasureResidualError(context, *plan.quantizer, linked,
                                                               clusters, probes.measuring));
  }

  ASSIGN_OR_RETURN(
      const CacheChoice caches,
      ChooseCaches(header, linked, navigation, context.tuning().cache, plan.cache_bytes));
  RETURN_IF_ERROR(WriteGraphBlocks(by_vertex, header, linked, caches, file, kWriting));
  ASSIGN_OR_RETURN(header.resident, WriteResident(by_vertex, header, statistics, plan, linked,
                                                  caches, clusters, file, kEncoding));
  RETURN_IF_ERROR(WriteCalibration(context, file, navigation, {}, {}, 1, header));
  return PlaceProbes(context, linked, std::move(probes.measuring));
}

bool IsWorthEncoding(const BuildContext& context) {
  if (context.rows() < kMinEncodedRows) return false;
  const Segment* source = context.options().quantizer_from.get();
  return (source != nullptr && source->data().has_codes()) ||
         context.rows() > context.tuning().max_scanned_rows ||
         context.rows() * context.space().vector_bytes() > kMaxUnencodedBytes;
}

// Returns no probes if the segment is to have no codes, so that searches read all of it.
Result<std::vector<Probe>> ProbesWithoutGraph(const BuildContext& context) {
  if (!IsWorthEncoding(context)) return std::vector<Probe>();
  ASSIGN_OR_RETURN(std::vector<Probe> probes,
                   MakeProbes(context, kProbesWithoutGraph, {kProbing.name, 0.3, 0.4}));
  // A probe among copies of itself would show no error, and no calibration would correct that.
  std::erase_if(probes, [](const Probe& probe) {
    const std::size_t last = std::min(probe.neighbours.size(), kProbeNeighbours) - 1;
    return probe.neighbours.front().distance == probe.neighbours[last].distance;
  });
  return probes;
}

Status WriteWithoutGraph(const BuildContext& context, const RowStatistics& statistics,
                         const File& file, SegmentHeader& header) {
  PlanBlocks(context.tuning(), false, header);
  RETURN_IF_ERROR(WritePlainBlocks(context, header, file, {kWriting.name, kReadingRows.to, 0.3}));
  ASSIGN_OR_RETURN(const std::vector<Probe> probes, ProbesWithoutGraph(context));
  if (probes.empty()) return WriteHeader(file, header);
  ASSIGN_OR_RETURN(
      Plan plan, PlanMemory(context, statistics, header, {probes}, 0, {kPlanning.name, 0.4, 0.6}));
  // So few probes may understate the error by chance.
  if (const auto& source = context.options().quantizer_from;
      source && source->data().quantizer == plan.quantizer) {
    plan.estimate_error.deviation =
        std::max(plan.estimate_error.deviation, source->data().plain_error().deviation);
  }
  ASSIGN_OR_RETURN(header.resident, WritePlainResident(context, header, statistics, plan, file,
                                                       {kEncoding.name, 0.6, 1}));
  header.calibration = {header.resident.end_bytes()};
  header.version = kSegmentVersion;
  return WriteHeader(file, header);
}

Status WriteSegment(const BuildContext& context, std::uint64_t budget_bytes, const File& file) {
  ASSIGN_OR_RETURN(const RowStatistics statistics, GatherRowStatistics(context, kReadingRows));
  const Space& space = context.space();
  SegmentHeader header{.dimension = space.dimension,
                       .element_type = space.type,
                       .stored_type = statistics.narrowest_type,
                       .metric = space.metric,
                       .layout = context.tuning().layout,
                       .rows = context.rows(),
                       .budget_bytes = budget_bytes,
                       .salt = static_cast<std::uint64_t>(RandomId())};
  if (statistics.is_too_small_to_encode()) {
    PlanBlocks(context.tuning(), false, header);
    RETURN_IF_ERROR(WritePlainBlocks(context, header, file, {kWriting.name, kReadingRows.to, 1}));
    return WriteHeader(file, header);
  }
  if (context.options().graph == GraphSource::kNone ||
      context.rows() <= context.tuning().max_scanned_rows || context.rows() < kMinGraphRows) {
    return WriteWithoutGraph(context, statistics, file, header);
  }
  ASSIGN_OR_RETURN(const std::vector<PlacedProbe> probes,
                   WriteUncalibrated(context, statistics, file, header));
  malloc_trim(0);
  // Calibrate through the page cache, which still holds the blocks, to leave the disk to searches.
  ASSIGN_OR_RETURN(const std::unique_ptr<SegmentData> segment, LoadSegment(file.path(), false));
  RETURN_IF_ERROR(Calibrate(context, probes, *segment, kCalibrating));
  return WriteCalibration(context, file, segment->navigation, segment->efforts,
                          segment->familiarity, segment->unaided_factor, header);
}

Status Build(const RowFile& staged, const BuildOptions& options, const File& file) {
  const std::string directory = std::filesystem::absolute(file.path()).parent_path();
  ASSIGN_OR_RETURN(const std::optional<RowFile> distinct, WithoutRepeatedIds(staged, directory));
  const RowFile& rows = distinct ? *distinct : staged;
  RETURN_IF_ERROR(Validate(options.budget, rows.space(), rows.rows()));
  const std::uint64_t given_bytes = options.budget.BytesFor(rows.space(), rows.rows());
  const std::uint64_t reserved_bytes =
      std::min(rows.rows() * options.reserved_bytes_per_row, given_bytes / 10);
  // The smallest share that Validate accepts may round to a byte less than the codes need.
  const std::uint64_t budget_bytes =
      std::max(given_bytes - reserved_bytes, rows.rows() * MinimumBytesPerRow(rows.space()));
  RETURN_IF_ERROR(WriteSegment(BuildContext(rows, options, directory), budget_bytes, file));
  RETURN_IF_ERROR(file.Sync());
  file.DropCache();
  return SyncDirectory(directory);
}

}  // namespace

Status ReportProgress(const BuildOptions& options, std::string_view step, double done) {
  if (!options.progress || options.progress(step, done)) return {};
  return {Code::kCancelled, "the build was cancelled"};
}

Status BuildSegment(const RowFile& rows, const BuildOptions& options, const std::string& path) {
  RETURN_IF_ERROR(Validate(rows, options));
  ASSIGN_OR_RETURN(const File file, File::Open(path, O_RDWR | O_CREAT | O_EXCL));
  Status status = RunInBackground(options.urgency, [&] { return Build(rows, options, file); });
  malloc_trim(0);
  if (!status.ok()) unlink(path.c_str());
  return status;
}

}  // namespace gorgeous
