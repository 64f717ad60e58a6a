#include "tools/command/bench_truth.h"

#include "common/vector/hit.h"
#include "thrift/client/splitting.h"
#include "tools/command/flags.h"
#include "tools/command/point_text.h"
#include "tools/command/queries.h"
#include "tools/output/progress.h"

namespace gorgeous::command {
namespace {

// An exact search reads a whole shard for each request, so its batches are large.
constexpr std::size_t kExactBatchQueries = 500;
// For a string id that is nobody's neighbour.
constexpr std::int64_t kNoNumber = -1;

api::SearchRequest ExactTwin(const api::SearchRequest& setting) {
  api::SearchRequest exact;
  exact.collection = setting.collection;
  exact.__set_exact(true);
  exact.__set_k(std::min<std::int64_t>(setting.k + kTieDepth, kMaxK - setting.offset));
  if (setting.__isset.filter) exact.__set_filter(setting.filter);
  if (setting.__isset.offset) exact.__set_offset(setting.offset);
  if (setting.__isset.max_distance) exact.__set_max_distance(setting.max_distance);
  return exact;
}

}  // namespace

Result<BenchTruth> BenchTruth::Read(std::size_t queries) {
  BenchTruth truth;
  truth.from_file_ = true;
  ASSIGN_OR_RETURN(truth.neighbours_, readers::ReadTruth(FLAGS_truth, queries, FLAGS_k));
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
    } else if (!from_file_) {
      const auto known = numbers_.find(hit.id.text);
      numbers.push_back(known == numbers_.end() ? kNoNumber : known->second);
    } else if (const auto spelled = ParseId({}, hit.id.text); spelled.ok()) {
      numbers.push_back(spelled->number);
    } else {
      return Error(Code::kInvalidArgument,
                   "{} holds numbers, but a hit has the id \"{}\": leave out --truth", FLAGS_truth,
                   hit.id.text);
    }
  }
  return numbers;
}

}  // namespace gorgeous::command
