#include "tools/command/bench_truth.h"

#include <filesystem>

#include "common/vector/hit.h"
#include "thrift/client/splitting.h"
#include "thrift/convert.h"
#include "tools/command/flags.h"
#include "tools/command/point_text.h"
#include "tools/command/queries.h"
#include "tools/command/read_flags.h"
#include "tools/output/progress.h"
#include "tools/output/text.h"
#include "tools/readers/input.h"

namespace gorgeous::command {
namespace {

// An exact search reads a whole shard for each request, so its batches are large.
constexpr std::size_t kExactBatchQueries = 500;
// The number of a string id that is no query's true neighbour.
constexpr std::int64_t kNoNumber = -1;

api::SearchRequest ExactTwin(const api::SearchRequest& setting) {
  api::SearchRequest exact;
  exact.collection = setting.collection;
  exact.__set_exact(true);
  // --timeout is chosen for the searches that are measured, and these may take far longer.
  exact.__set_timeout_ms(std::max(setting.timeout_ms, kDefaultExactSearchTimeoutMs));
  exact.__set_k(std::min<std::int64_t>(setting.k + kTieDepth, kMaxK - setting.offset));
  if (setting.__isset.filter) exact.__set_filter(setting.filter);
  if (setting.__isset.offset) exact.__set_offset(setting.offset);
  if (setting.__isset.max_distance) exact.__set_max_distance(setting.max_distance);
  return exact;
}

// A pipe cannot be read a second time.
bool QueriesAreHdf5File() {
  std::error_code ignored;
  if (FLAGS_queries == "-" || !std::filesystem::is_regular_file(FLAGS_queries, ignored))
    return false;
  const auto input =
      readers::Input::Open(FLAGS_queries, readers::Content::kQueries, {.format = FLAGS_format});
  return input.ok() && input->format().family == readers::Family::kHdf5;
}

// Checks that the neighbours in an ann-benchmarks file apply to this search. They are those of its
// `test` rows among all its `train` rows, by its own metric.
Status CheckOwnTruthHolds(Client& client, const api::SearchRequest& setting) {
  if (Given("filter") || Given("offset") || Given("max-distance") || Given("dataset")) {
    return {Code::kFailedPrecondition,
            "--filter, --offset, --max-distance and --dataset change them"};
  }
  ASSIGN_OR_RETURN(const api::CollectionInfo collection,
                   client.DescribeCollection(setting.collection));
  ASSIGN_OR_RETURN(const auto train, readers::OpenVectors(FLAGS_queries, readers::Content::kPoints,
                                                          {.format = "hdf5"}));
  const readers::VectorFileInfo& file = train->info();
  const std::optional<Metric> metric = file.metric();
  if (!file.distance.empty() && (!metric || ToApi(*metric) != collection.config.metric)) {
    return Error(Code::kFailedPrecondition, "they are by the distance {}", file.distance);
  }
  if (file.rows == collection.points) return {};
  return Error(Code::kFailedPrecondition, "they are among {}, but the collection has {}",
               output::Counted(file.rows.value_or(0), "point"), output::Grouped(collection.points));
}

}  // namespace

Result<BenchTruth> BenchTruth::Find(Client& client, const api::SearchRequest& setting,
                                    std::span<const api::SearchRequest> batches,
                                    std::size_t queries) {
  if (Given("truth")) return Read(FLAGS_truth, queries);
  if (QueriesAreHdf5File()) {
    const Status holds = CheckOwnTruthHolds(client, setting);
    Result<BenchTruth> own = holds.ok() ? Read(FLAGS_queries, queries) : holds;
    if (own.ok()) return own;
    output::PrintNote("warning: an exact search takes the place of the file's neighbors: " +
                      own.status().message());
  }
  return Compute(client, setting, batches);
}

Result<BenchTruth> BenchTruth::Read(const std::string& path, std::size_t queries) {
  ASSIGN_OR_RETURN(const readers::ReadOptions options, ReadOptionsFromFlags());
  ASSIGN_OR_RETURN(readers::Input input, readers::Input::Open(path, readers::Content::kNeighbours,
                                                              ForSecondFile(options)));
  BenchTruth truth;
  truth.path_ = path;
  ASSIGN_OR_RETURN(truth.neighbours_, std::move(input).Truth(queries, FLAGS_k));
  return truth;
}

Result<BenchTruth> BenchTruth::Compute(Client& client, const api::SearchRequest& setting,
                                       std::span<const api::SearchRequest> batches) {
  api::SearchRequest exact = ExactTwin(setting);
  exact.queries = batches.front().queries;
  exact.queries.data.clear();

  BenchTruth truth;
  output::Progress progress;
  for (std::size_t i = 0; i < batches.size(); ++i) {
    exact.queries.data += batches[i].queries.data;
    const bool full = client::ShapeOf(exact.queries).rows >= kExactBatchQueries;
    if (!full && i + 1 < batches.size()) continue;
    const auto reply = client.Search(exact);
    RETURN_IF_ERROR(InQueryFile(reply.status(), truth.neighbours_.size()));
    for (const api::QueryResult& result : reply->results) truth.Add(result);
    exact.queries.data.clear();
    progress.Show("finding the true neighbours", (i + 1.0) / batches.size());
  }
  return truth;
}

void BenchTruth::Add(const api::QueryResult& exact) {
  readers::Neighbours& neighbours = neighbours_.emplace_back();
  for (const api::Hit& hit : exact.hits) {
    neighbours.ids.push_back(hit.id.__isset.text
                                 ? numbers_.try_emplace(hit.id.text, numbers_.size()).first->second
                                 : hit.id.number);
    neighbours.distances.push_back(static_cast<float>(hit.distance));
  }
}

Result<std::vector<std::int64_t>> BenchTruth::NumbersOf(const api::QueryResult& result) const {
  std::vector<std::int64_t> numbers;
  for (const api::Hit& hit : result.hits) {
    if (!hit.id.__isset.text) {
      numbers.push_back(hit.id.number);
    } else if (path_.empty()) {
      const auto known = numbers_.find(hit.id.text);
      numbers.push_back(known == numbers_.end() ? kNoNumber : known->second);
    } else if (const auto spelled = ParseId({}, hit.id.text); spelled.ok()) {
      numbers.push_back(spelled->number);
    } else {
      return Error(Code::kInvalidArgument,
                   "{} holds numbers, but a hit has the id \"{}\": leave out --truth", path_,
                   hit.id.text);
    }
  }
  return numbers;
}

}  // namespace gorgeous::command
