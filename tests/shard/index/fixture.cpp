#include "tests/shard/index/fixture.h"

#include <future>
#include <numeric>

namespace gorgeous::test {

void AppendRows(RowFile& file, std::span<const float> rows) {
  std::vector<std::int64_t> ids(rows.size() / file.space().dimension);
  std::iota(ids.begin(), ids.end(), file.rows());
  std::vector<std::byte> packed(ids.size() * file.space().vector_bytes());
  Must(FromFloats(file.space(), rows, 0, packed.data()));
  Must(file.Append(ids, packed));
}

BuildOptions Repeatable(double memory_share, const BuildTuning& tuning) {
  return {.budget = {.share = memory_share}, .threads = 1, .tuning = tuning};
}

BuildOptions OnlyEncoding(double memory_share, std::shared_ptr<const Segment> quantizer_from) {
  BuildOptions options = Repeatable(memory_share);
  options.graph = GraphSource::kNone;
  options.quantizer_from = std::move(quantizer_from);
  return options;
}

Outcome Outcome::Of(const std::vector<QueryResult>& results, const std::vector<Hits>& exact) {
  Outcome outcome;
  std::vector<Hits> found;
  for (const QueryResult& result : results) {
    found.push_back(result.hits);
    outcome.pages_per_query += result.pages_read / static_cast<double>(exact.size());
    outcome.codes_per_query += result.codes_scored / static_cast<double>(exact.size());
  }
  outcome.recall = Recall(found, exact);
  return outcome;
}

TestIndex::TestIndex(const Space& space, std::vector<float> rows, const BuildOptions& options)
    : space_(space), rows_(std::move(rows)) {
  RowFile file = Must(RowFile::Create({folder_.path()}, space));
  AppendRows(file, rows_);
  Must(BuildSegment(file, options, path()));
  segment_ = Must(Segment::Open(path()));
  EXPECT_LE(memory().used_bytes(), memory().budget_bytes);
}

std::vector<QueryResult> TestIndex::Search(const std::vector<float>& queries,
                                           const SearchOptions& options) {
  return Must(engine_.Search(segment_, queries, options));
}

std::vector<QueryResult> TestIndex::SearchWithin(const std::vector<float>& queries, float bound) {
  std::promise<Result<std::vector<QueryResult>>> answer;
  engine_.Submit({.segment = segment_,
                  .queries = queries,
                  .done = [&](auto results) { answer.set_value(std::move(results)); },
                  .bounds = std::vector(queries.size() / space_.dimension, bound)});
  return Must(answer.get_future().get());
}

std::vector<Hits> TestIndex::Exact(const std::vector<float>& queries, std::size_t k) const {
  return ExactNeighbours(space_, rows_, queries, k);
}

Outcome TestIndex::Measure(const std::vector<float>& queries, std::vector<Hits> exact,
                           const SearchOptions& options) {
  for (Hits& hits : exact) hits.resize(std::min<std::size_t>(hits.size(), options.k));
  return Outcome::Of(Search(queries, options), exact);
}

Outcome TestIndex::Measure(const SearchOptions& options) {
  const std::vector<float> queries = MakeVectors(space_, 200, 99);
  return Measure(queries, Exact(queries, options.k), options);
}

std::vector<std::int64_t> IdsOf(const Hits& hits) {
  std::vector<std::int64_t> ids;
  ids.reserve(hits.size());
  for (const Hit& hit : hits) ids.push_back(hit.id);
  return ids;
}

}  // namespace gorgeous::test
