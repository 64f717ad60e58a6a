#pragma once

#include <memory>
#include <string>
#include <vector>

#include "shard/index/build.h"
#include "shard/index/search_engine.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"
#include "tests/support/vectors.h"

namespace gorgeous::test {

// Appends rows whose ids are their numbers.
void AppendRows(RowFile& file, std::span<const float> rows);

// Options for a build on one thread, so that the same rows give the same graph.
BuildOptions Repeatable(double memory_share = 0.2, const BuildTuning& tuning = {});

// The same for a segment without a graph.
BuildOptions OnlyEncoding(double memory_share,
                          std::shared_ptr<const Segment> quantizer_from = nullptr);

// What a batch of searches found and cost.
struct Outcome {
  static Outcome Of(const std::vector<QueryResult>& results, const std::vector<Hits>& exact);

  double recall = 0;
  double pages_per_query = 0;
  double codes_per_query = 0;
};

// A segment built from `rows`, whose ids are their numbers.
class TestIndex {
 public:
  TestIndex(const Space& space, std::vector<float> rows,
            const BuildOptions& options = Repeatable());

  const std::shared_ptr<const Segment>& segment() const { return segment_; }
  MemoryUse memory() const { return segment_->memory(); }
  const std::vector<float>& rows() const { return rows_; }
  std::string path() const { return folder_ / "segment"; }

  std::vector<QueryResult> Search(const std::vector<float>& queries,
                                  const SearchOptions& options = {});
  std::vector<QueryResult> SearchWithin(const std::vector<float>& queries, float bound);
  std::vector<Hits> Exact(const std::vector<float>& queries, std::size_t k) const;

  // Searches, and compares the hits with `exact`, which may hold more than options.k a query.
  Outcome Measure(const std::vector<float>& queries, std::vector<Hits> exact,
                  const SearchOptions& options = {});
  // Measures 200 queries from MakeVectors against their exact neighbours.
  Outcome Measure(const SearchOptions& options = {});

 private:
  TempDir folder_;
  Space space_;
  std::vector<float> rows_;
  std::shared_ptr<const Segment> segment_;
  SearchEngine engine_{{.threads = 2}};
};

std::vector<std::int64_t> IdsOf(const Hits& hits);

}  // namespace gorgeous::test
