// Builds and searches one segment in this process, with any tuning: the cost of the index without
// the servers, and the way that the paper's comparisons are run.

#include <gflags/gflags.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <ctime>
#include <filesystem>
#include <map>
#include <numeric>
#include <semaphore>
#include <sstream>

#include "common/base/byte_size.h"
#include "common/base/clock.h"
#include "common/base/json_object.h"
#include "common/base/parallel.h"
#include "shard/index/build.h"
#include "shard/index/search_engine.h"
#include "tools/load/recall.h"
#include "tools/readers/input.h"

DEFINE_string(segment, "", "The segment file. It is built from --base if it does not exist");
DEFINE_string(base, "", "Vectors to index");
DEFINE_string(sample_queries, "", "Queries to build the segment for");
DEFINE_string(metric, "l2", "l2, ip or cosine");
DEFINE_double(memory, 0.2, "The memory budget, as a share of the data");
DEFINE_string(build_memory, "0", "The build's memory limit; 0 for none");
DEFINE_string(layout, "replicated", "replicated, locality (Starling), flat (DiskANN) or separated");
DEFINE_string(cache, "graph", "graph (lists first), vertices (list and vector together) or none");
DEFINE_string(quantizer, "auto", "auto, pq or rotated");
DEFINE_string(navigation, "auto", "auto, on or off");
DEFINE_string(clusters, "auto", "auto, on or off: clusters to scan, in place of cached lists");
DEFINE_uint32(code_bytes, 0, "Bytes a code; 0 lets the planner choose");
DEFINE_uint32(degree, 0, "The graph's degree; 0 lets the planner choose");
DEFINE_uint32(block_pages, 0, "4 KiB pages a block; 0 for as few as hold a vertex");
DEFINE_uint32(vertices_per_block, 0, "The most vertices in a block; 0 for as many as fit");
DEFINE_bool(narrow, true, "Store vectors in a narrower type if that changes no value");

DEFINE_string(queries, "", "Queries to search for; without them, only build");
DEFINE_string(truth, "", "Their true neighbours");
DEFINE_uint32(k, 10, "Hits a query");
DEFINE_string(recall, "0.95", "Target recalls to measure, separated by commas");
DEFINE_double(unfamiliar_factor, 1, "Multiplies the effort of unfamiliar queries");
DEFINE_string(queue_size, "", "Queue sizes to measure instead");
DEFINE_bool(estimate_distances, false, "Allow estimated distances, which saves reads");
DEFINE_double(rerank_ratio, 0,
              "Above 0, the paper's search with this share of the queue re-ranked");
DEFINE_uint32(beam_width, gorgeous::SearchTuning().beam_width, "Reads that a walk has under way");
DEFINE_bool(prefetch, true, "Use each block as it arrives, not a round at a time");
DEFINE_uint32(threads, 0, "Search threads; 0 for every core");
DEFINE_uint32(clients, 8, "Requests under way at once");
DEFINE_uint32(batch, 16, "Queries a request");
DEFINE_double(seconds, 2, "Repeat the queries for at least this long a setting");

namespace gorgeous {
namespace {

double SecondsSince(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

double CpuSeconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

template <typename Value>
Result<Value> Choose(const std::string& name, const std::map<std::string, Value>& choices) {
  const auto found = choices.find(name);
  if (found == choices.end())
    return Error(Code::kInvalidArgument, "unknown choice '{}': see --help", name);
  return found->second;
}

Result<BuildTuning> TuningFromFlags() {
  BuildTuning tuning{.code_bytes = FLAGS_code_bytes,
                     .degree = FLAGS_degree,
                     .block_pages = FLAGS_block_pages,
                     .max_vertices_per_block = FLAGS_vertices_per_block,
                     .narrow_vectors = FLAGS_narrow};
  ASSIGN_OR_RETURN(tuning.layout,
                   Choose<Layout>(FLAGS_layout, {{"replicated", Layout::kReplicated},
                                                 {"locality", Layout::kLocality},
                                                 {"flat", Layout::kFlat},
                                                 {"separated", Layout::kSeparated}}));
  ASSIGN_OR_RETURN(tuning.cache,
                   Choose<CachePolicy>(FLAGS_cache, {{"graph", CachePolicy::kGraphFirst},
                                                     {"vertices", CachePolicy::kWholeVertices},
                                                     {"none", CachePolicy::kNone}}));
  ASSIGN_OR_RETURN(tuning.quantizer, Choose<std::optional<QuantizerKind>>(
                                         FLAGS_quantizer, {{"auto", {}},
                                                           {"pq", QuantizerKind::kProduct},
                                                           {"rotated", QuantizerKind::kRotated}}));
  const std::map<std::string, std::optional<bool>> switches = {
      {"auto", {}}, {"on", true}, {"off", false}};
  ASSIGN_OR_RETURN(tuning.navigation_index, Choose(FLAGS_navigation, switches));
  ASSIGN_OR_RETURN(tuning.clusters, Choose(FLAGS_clusters, switches));
  return tuning;
}

Result<RowFile> StageBase() {
  ASSIGN_OR_RETURN(const auto reader, readers::OpenVectors(FLAGS_base));
  ASSIGN_OR_RETURN(const Metric metric, ParseMetric(FLAGS_metric));
  const Space space{reader->info().dimension, reader->info().type, metric};
  ASSIGN_OR_RETURN(
      RowFile rows,
      RowFile::Create({std::filesystem::absolute(FLAGS_segment).parent_path()}, space));
  while (true) {
    ASSIGN_OR_RETURN(const readers::VectorBatch batch, reader->Read(256));
    if (batch.rows == 0) return rows;
    const auto bytes = std::as_bytes(std::span(batch.data));
    std::vector<float> values(batch.rows * space.dimension);
    ToFloats(space.type, bytes.data(), values);
    RETURN_IF_ERROR(CheckVectors(space, values, "row", batch.first_row));
    std::vector<std::int64_t> ids(batch.rows);
    std::iota(ids.begin(), ids.end(), batch.first_row);
    RETURN_IF_ERROR(rows.Append(ids, bytes));
  }
}

Status Build() {
  const Clock::time_point start = Clock::now();
  ASSIGN_OR_RETURN(const RowFile rows, StageBase());
  BuildOptions options{.budget = {.share = FLAGS_memory}};
  ASSIGN_OR_RETURN(options.memory_limit_bytes, ParseByteSize(FLAGS_build_memory));
  ASSIGN_OR_RETURN(options.tuning, TuningFromFlags());
  if (!FLAGS_sample_queries.empty()) {
    ASSIGN_OR_RETURN(const auto reader, readers::OpenVectors(FLAGS_sample_queries));
    ASSIGN_OR_RETURN(const readers::VectorBatch batch, reader->Read(kMaxSampleQueries));
    options.sample_queries.resize(batch.rows * reader->info().dimension);
    ToFloats(reader->info().type, std::as_bytes(std::span(batch.data)).data(),
             options.sample_queries);
  }
  options.progress = [start, shown = std::string()](std::string_view step, double) mutable {
    if (std::exchange(shown, step) != step)
      fmt::print(stderr, "{:6.1f} s, {:6.1f} s of CPU: {}\n", SecondsSince(start), CpuSeconds(),
                 step);
    return true;
  };
  RETURN_IF_ERROR(BuildSegment(rows, options, FLAGS_segment));
  JsonObject()
      .Add("build_seconds", SecondsSince(start))
      .Add("build_cpu_seconds", CpuSeconds())
      .Print();
  return {};
}

void PrintPlan(const Segment& segment) {
  const SegmentInfo& info = segment.info();
  const MemoryUse use = segment.memory();
  JsonObject()
      .Add("rows", info.rows)
      .Add("file_bytes", info.file_bytes)
      .Add("direct_io", info.direct_io)
      .Add("budget_bytes", use.budget_bytes)
      .Add("used_bytes", use.used_bytes())
      .Add("quantizer", use.quantizer)
      .Add("code_bytes_per_row", use.code_bytes_per_row)
      .Add("graph_degree", info.graph_degree)
      .Add("navigation_rows", use.navigation_rows)
      .Add("graph_cache_rows", use.graph_cache_rows)
      .Add("graph_cache_bytes", use.graph_cache_bytes)
      .Add("vector_cache_rows", use.vector_cache_rows)
      .Print();
}

struct Workload {
  std::vector<std::vector<float>> requests;
  std::vector<readers::Neighbours> truth;
};

Result<Workload> LoadWorkload() {
  ASSIGN_OR_RETURN(const auto reader, readers::OpenVectors(FLAGS_queries));
  Workload workload;
  std::size_t queries = 0;
  while (true) {
    ASSIGN_OR_RETURN(const readers::VectorBatch batch, reader->Read(FLAGS_batch));
    if (batch.rows == 0) break;
    auto& values = workload.requests.emplace_back(batch.rows * reader->info().dimension);
    ToFloats(reader->info().type, std::as_bytes(std::span(batch.data)).data(), values);
    queries += batch.rows;
  }
  if (queries == 0) return Error(Code::kInvalidArgument, "{} holds no queries", FLAGS_queries);
  ASSIGN_OR_RETURN(auto truth, readers::Input::Open(FLAGS_truth, readers::Content::kNeighbours));
  ASSIGN_OR_RETURN(workload.truth, std::move(truth).Truth(queries, FLAGS_k));
  return workload;
}

// Recall and counts come from the first pass over the queries, and times from all passes.
Status Measure(const std::shared_ptr<const Segment>& segment, const Workload& workload,
               const SearchOptions& options, JsonObject line) {
  std::vector<Result<std::vector<QueryResult>>> first_pass(workload.requests.size(), Status());
  std::counting_semaphore<> clients(FLAGS_clients);
  const double cpu_before = CpuSeconds();
  const Clock::time_point start = Clock::now();
  double sent = 0;
  {
    SearchEngine engine({.threads = FLAGS_threads});
    for (std::size_t i = 0; i < first_pass.size() || SecondsSince(start) < FLAGS_seconds; ++i) {
      const std::vector<float>& request = workload.requests[i % first_pass.size()];
      sent += static_cast<double>(request.size()) / segment->info().space.dimension;
      clients.acquire();
      engine.Submit({segment, request, options, [&, i](Result<std::vector<QueryResult>> results) {
                       if (i < first_pass.size()) first_pass[i] = std::move(results);
                       clients.release();
                     }});
    }
  }
  line.Add("qps", sent / SecondsSince(start))
      .Add("cpu_us_per_query", (CpuSeconds() - cpu_before) / sent * 1e6);

  load::RecallCounter recall(options.k);
  std::size_t queries = 0;
  double pages = 0;
  double codes = 0;
  double unfamiliar = 0;
  for (const auto& results : first_pass) {
    RETURN_IF_ERROR(results.status());
    for (const QueryResult& result : *results) {
      std::vector<std::int64_t> ids(result.hits.size());
      std::ranges::transform(result.hits, ids.begin(), &Hit::id);
      recall.Add(std::move(ids), workload.truth[queries++]);
      pages += result.pages_read;
      codes += result.codes_scored;
      unfamiliar += result.unfamiliar ? 1 : 0;
    }
  }
  line.Add("recall", recall.recall())
      .Add("pages_per_query", pages / queries)
      .Add("codes_per_query", codes / queries)
      .Add("unfamiliar_share", unfamiliar / queries)
      .Print();
  return {};
}

Status Run() {
  if (FLAGS_segment.empty() || FLAGS_batch == 0 || FLAGS_clients == 0) {
    return Error(Code::kInvalidArgument,
                 "give --segment, and a batch and clients of at least 1: see --help");
  }
  if (!std::filesystem::exists(FLAGS_segment)) RETURN_IF_ERROR(Build());
  ASSIGN_OR_RETURN(const auto segment, Segment::Open(FLAGS_segment));
  PrintPlan(*segment);
  if (FLAGS_queries.empty()) return {};

  ASSIGN_OR_RETURN(const Workload workload, LoadWorkload());
  SearchOptions options{
      .k = FLAGS_k,
      .factors = {.unfamiliar = static_cast<float>(FLAGS_unfamiliar_factor)},
      .estimate_distances = FLAGS_estimate_distances,
      .tuning = {FLAGS_beam_width, FLAGS_prefetch, static_cast<float>(FLAGS_rerank_ratio)}};
  const bool by_queue = !FLAGS_queue_size.empty();
  std::istringstream settings(by_queue ? FLAGS_queue_size : FLAGS_recall);
  for (double setting = 0; settings >> setting; settings.ignore()) {
    if (by_queue) {
      options.queue_size = static_cast<std::uint32_t>(std::clamp(setting, 1.0, 1e9));
    } else {
      options.target_recall = setting;
    }
    RETURN_IF_ERROR(Measure(segment, workload, options,
                            JsonObject().Add(by_queue ? "queue_size" : "target_recall", setting)));
  }
  return {};
}

}  // namespace
}  // namespace gorgeous

int main(int argc, char** argv) {
  gflags::SetUsageMessage(
      "--segment FILE [--base FILE] [--queries FILE --truth FILE]; prints JSON lines");
  gflags::ParseCommandLineFlags(&argc, &argv, true);
  const gorgeous::Status status = gorgeous::CatchExceptions(gorgeous::Run);
  if (!status.ok()) std::fprintf(stderr, "error: %s\n", status.message().c_str());
  return status.ok() ? 0 : 1;
}
