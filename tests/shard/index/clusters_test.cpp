// Segments whose memory holds clusters to scan, in place of adjacency lists.

#include <algorithm>
#include <functional>
#include <future>

#include "shard/index/segment_data.h"
#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

constexpr Space kClusteredSpace{192};
constexpr std::uint32_t kClusteredRows = 16'000;
constexpr double kSmallShare = 0.035;

// Built once, since it takes seconds. The planner is free to choose.
TestIndex& Clustered() {
  static TestIndex index(kClusteredSpace, MakeVectors(kClusteredSpace, kClusteredRows, 1),
                         Repeatable(kSmallShare));
  return index;
}

BuildOptions WithClusters(double memory_share, QuantizerKind kind = QuantizerKind::kRotated) {
  return Repeatable(memory_share, {.quantizer = kind, .clusters = true});
}

std::vector<Hits> HitsOf(const std::vector<QueryResult>& results) {
  std::vector<Hits> hits(results.size());
  std::ranges::transform(results, hits.begin(), &QueryResult::hits);
  return hits;
}

TEST(Clusters, ThePlannerChoosesThemOnlyWhereTheySavePages) {
  const MemoryUse use = Clustered().memory();
  EXPECT_EQ(use.quantizer, "rotated in clusters");
  EXPECT_EQ(use.graph_cache_bytes + use.vector_cache_bytes, 0U);
  EXPECT_GE(use.navigation_rows, kClusteredRows / 64);
  EXPECT_GE(use.used_bytes(), use.budget_bytes * 95 / 100);

  TestIndex without(kClusteredSpace, Clustered().rows(),
                    Repeatable(kSmallShare, {.clusters = false}));
  const Outcome outcome = Clustered().Measure();
  EXPECT_GE(outcome.recall, 0.94);
  EXPECT_LE(outcome.pages_per_query, 12);
  EXPECT_LE(outcome.pages_per_query, 0.9 * without.Measure().pages_per_query);
  EXPECT_LE(outcome.codes_per_query, kClusteredRows / 10);

  const TestIndex ample(kClusteredSpace, MakeVectors(kClusteredSpace, 9000, 1), Repeatable(0.2));
  EXPECT_EQ(ample.memory().graph_cache_rows, 9000U);
}

TEST(Clusters, TargetsAreDeliveredForAnyK) {
  const std::vector<float> queries = MakeVectors(kClusteredSpace, 500, 2);
  const std::vector<Hits> exact = Clustered().Exact(queries, 250);
  for (const std::uint32_t k : {1, 10, 30, 250}) {
    for (const double target : {0.9, 0.99}) {
      EXPECT_GE(Clustered().Measure(queries, exact, {.k = k, .target_recall = target}).recall,
                target - (k == 1 ? 0.025 : 0.012))
          << k;
    }
  }
}

TEST(Clusters, ASearchThatAllowsEstimatesGetsExactDistances) {
  const Outcome outcome = Clustered().Measure({.estimate_distances = true});
  EXPECT_GE(outcome.recall, 0.94);
  EXPECT_LE(outcome.codes_per_query, kClusteredRows / 10);
  const std::vector<float> query = MakeVectors(kClusteredSpace, 1, 2);
  EXPECT_FALSE(Clustered().Search(query, {.estimate_distances = true}).front().estimated);
}

TEST(Clusters, ListsInTheBlocksFindHitsInOtherClusters) {
  const double unaided = Clustered().Measure({.tuning = {.follows_lists = false}}).recall;
  EXPECT_GE(Clustered().Measure().recall, unaided + 0.02);
  EXPECT_GT(Clustered().Measure({.k = 500, .target_recall = 0.8}).recall,
            Clustered()
                .Measure({.k = 500, .target_recall = 0.8, .tuning = {.follows_lists = false}})
                .recall);
  EXPECT_GT(Clustered().segment()->data().unaided_factor, 1);
}

TEST(Clusters, FiltersAndDeadRowsKeepTheRecall) {
  const std::vector<float> queries = MakeVectors(kClusteredSpace, 200, 2);
  const double unfiltered = Clustered().Measure().pages_per_query;
  // Vertices are numbered by locality, so the last two pass rows that are far from most queries.
  const std::vector<std::function<bool(std::uint32_t)>> filters = {
      [](std::uint32_t vertex) { return vertex % 11 != 0; },
      [](std::uint32_t vertex) { return vertex % 2 == 0; },
      [](std::uint32_t vertex) { return vertex % 5 == 0; },
      [](std::uint32_t vertex) { return vertex % 100 == 0; },
      [](std::uint32_t vertex) { return vertex < kClusteredRows / 2; },
      [](std::uint32_t vertex) { return vertex > kClusteredRows / 8; }};
  for (std::size_t i = 0; i < filters.size(); ++i) {
    std::vector<std::uint32_t> refused;
    for (std::uint32_t vertex = 0; vertex < kClusteredRows; ++vertex) {
      if (!filters[i](vertex)) refused.push_back(vertex);
    }
    const auto eligible = std::make_shared<RowSet>(RowSet::All(kClusteredRows));
    eligible->Remove(refused);
    const std::vector<QueryResult> results = Clustered().Search(queries, {.eligible = eligible});
    for (const QueryResult& result : results) {
      ASSERT_EQ(result.hits.size(), 10U) << i;
      for (const Hit& hit : result.hits) EXPECT_TRUE(filters[i](hit.vertex)) << i;
    }
    const Outcome outcome = Outcome::Of(
        results, HitsOf(Clustered().Search(queries, {.exact = true, .eligible = eligible})));
    EXPECT_GE(outcome.recall, 0.935) << i;
    EXPECT_LE(outcome.pages_per_query, 2.5 * unfiltered) << i;
  }
}

// A bound leaves few blocks to read, and so few lists to follow.
TEST(Clusters, ABoundSavesReadsAndKeepsTheRecall) {
  const std::vector<float> queries = MakeVectors(kClusteredSpace, 500, 2);
  std::vector<Hits> exact = Clustered().Exact(queries, 10);
  std::vector<float> nearest;
  nearest.reserve(exact.size());
  for (const Hits& hits : exact) nearest.push_back(hits.front().distance);
  std::ranges::sort(nearest);
  const float bound = nearest[nearest.size() / 2];
  const std::vector<QueryResult> results = Clustered().SearchWithin(queries, bound);
  double wanted = 0;
  double found = 0;
  for (std::size_t i = 0; i < exact.size(); ++i) {
    for (const Hit& hit : exact[i]) {
      if (hit.distance > bound) break;
      ++wanted;
      found += static_cast<double>(std::ranges::count(results[i].hits, hit.id, &Hit::id));
    }
  }
  EXPECT_GE(found / wanted, 0.95);
  EXPECT_LT(Outcome::Of(results, exact).pages_per_query,
            0.8 * Clustered().Measure(queries, exact).pages_per_query);
}

TEST(Clusters, AFlushSharesTheQuantizerAndIsSearchedAsACompanion) {
  const TestIndex young(kClusteredSpace, MakeVectors(kClusteredSpace, 3000, 3),
                        OnlyEncoding(kSmallShare, Clustered().segment()));
  ASSERT_EQ(young.segment()->quantizer_identity(), Clustered().segment()->quantizer_identity());
  const std::vector<float> queries = MakeVectors(kClusteredSpace, 200, 2);
  std::vector<float> rows = Clustered().rows();
  rows.insert(rows.end(), young.rows().begin(), young.rows().end());
  const std::vector<Hits> exact = ExactNeighbours(kClusteredSpace, rows, queries, 10);
  std::vector<Hits> exact_in_young = exact;
  for (Hits& hits : exact_in_young)
    std::erase_if(hits, [](const Hit& hit) { return hit.id < kClusteredRows; });
  SearchEngine engine({.threads = 1});
  // A query that measures the error itself must allow for the two kinds of code.
  for (const bool distrusts : {false, true}) {
    std::promise<Result<std::vector<QueryResult>>> done;
    engine.Submit({.segment = Clustered().segment(),
                   .queries = queries,
                   .options = {.distrusts_calibration = distrusts},
                   .done = [&](auto results) { done.set_value(std::move(results)); },
                   .companions = {{.segment = young.segment()}}});
    std::vector<QueryResult> results = Must(done.get_future().get());
    for (QueryResult& result : results) {
      for (std::size_t i = 0; i < result.hits.size(); ++i)
        result.hits[i].id += result.segment_of_hit.at(i) * std::int64_t{kClusteredRows};
    }
    EXPECT_GE(Outcome::Of(results, exact).recall, 0.94) << distrusts;
    EXPECT_GE(Outcome::Of(results, exact_in_young).recall, 0.93) << distrusts;
  }
}

// Residual codes mean nothing in other clusters, or in none, so a merge must not copy them.
TEST(Clusters, AMergeKeepsTheQuantizerAndEncodesAgain) {
  const std::shared_ptr<const Segment>& old = Clustered().segment();
  const TempDir folder;
  RowFile input = Must(RowFile::Create({folder.path()}, kClusteredSpace));
  Must(old->Scan([&](std::uint32_t vertex, std::span<const std::int64_t> ids, auto) {
    for (const std::int64_t id : ids) {
      Must(input.Borrow(old, {&id, 1}, {&vertex, 1}));
      ++vertex;
    }
    return Status();
  }));
  AppendRows(input, MakeVectors(kClusteredSpace, 2000, 3));
  const std::vector<float> queries = MakeVectors(kClusteredSpace, 200, 2);
  SearchEngine engine({.threads = 1});
  for (const GraphSource graph : {GraphSource::kKept, GraphSource::kNone}) {
    BuildOptions options = OnlyEncoding(kSmallShare, old);
    options.graph = graph;
    options.tuning.rows_per_probe = 32;
    const std::string path = folder / std::to_string(static_cast<int>(graph));
    Must(BuildSegment(input, options, path));
    const auto merged = Must(Segment::Open(path));
    EXPECT_EQ(merged->quantizer_identity(), old->quantizer_identity());
    EXPECT_EQ(merged->data().has_clusters(), graph == GraphSource::kKept);
    EXPECT_LE(merged->memory().used_bytes(), merged->memory().budget_bytes);
    const Outcome outcome =
        Outcome::Of(Must(engine.Search(merged, queries, {})),
                    HitsOf(Must(engine.Search(merged, queries, {.exact = true}))));
    EXPECT_GE(outcome.recall, 0.94);
    EXPECT_LE(outcome.pages_per_query, graph == GraphSource::kKept ? 14 : 50);
  }
}

TEST(Clusters, EveryMetricWithQueriesOfAnotherKind) {
  for (const Metric metric : {Metric::kL2, Metric::kInnerProduct, Metric::kCosine}) {
    SCOPED_TRACE(Name(metric));
    const Space space{64, ElementType::kFloat32, metric};
    TestIndex index(space, MakeVectors(space, 5000, 1), WithClusters(0.12));
    ASSERT_EQ(index.memory().quantizer, "rotated in clusters");
    const Outcome outcome = index.Measure();
    EXPECT_GE(outcome.recall, 0.935);
    EXPECT_LE(outcome.pages_per_query, 10);
    const std::vector<float> others = MakeUnlikeQueries(space.dimension, 200, 2);
    EXPECT_GE(index.Measure(others, index.Exact(others, 10)).recall, 0.93);
  }
}

TEST(Clusters, ProductCodesServeWhereARowHasFewBytes) {
  for (const Metric metric : {Metric::kL2, Metric::kInnerProduct, Metric::kCosine}) {
    SCOPED_TRACE(Name(metric));
    const Space space{32, ElementType::kFloat32, metric};
    TestIndex index(space, MakeVectors(space, 3000, 1),
                    WithClusters(0.11, QuantizerKind::kProduct));
    ASSERT_EQ(index.memory().quantizer, "pq in clusters");
    const Outcome outcome = index.Measure();
    EXPECT_GE(outcome.recall, 0.935);
    EXPECT_LE(outcome.pages_per_query, 20);
  }
}

// With so few rows for so many dimensions, the axes are rotated at random, and most are dropped.
TEST(Clusters, RowsOfManyDimensions) {
  const Space space{512};
  TestIndex index(space, MakeVectors(space, 1500, 1), WithClusters(0.02));
  const Outcome outcome = index.Measure();
  EXPECT_GE(outcome.recall, 0.935);
  EXPECT_LE(outcome.pages_per_query, 60);
}

TEST(Clusters, ABuildInPartsUnderAMemoryLimit) {
  const Space space{64};
  BuildOptions options = WithClusters(0.12);
  options.memory_limit_bytes = 10 << 20;
  options.tuning.rows_per_probe = 64;
  TestIndex index(space, MakeVectors(space, 20'000, 1), options);
  const Outcome outcome = index.Measure();
  EXPECT_GE(outcome.recall, 0.935);
  EXPECT_LE(outcome.pages_per_query, 12);
  EXPECT_LE(outcome.codes_per_query, 2500);
}

TEST(Clusters, EveryRowIsReachedAmongCopiesAndOutliers) {
  const Space space{32};
  std::vector<float> rows = MakeVectors(space, 300, 1);
  const std::vector<float> query(rows.begin(), rows.begin() + space.dimension);
  rows.resize(1000 * space.dimension, 0.5F);
  rows.resize(1001 * space.dimension, 1e6F);
  TestIndex index(space, rows, WithClusters(0.3));
  ASSERT_EQ(index.memory().quantizer, "rotated in clusters");
  EXPECT_EQ(IdsOf(index.Search(query, {.k = 1001, .queue_size = 1001})[0].hits),
            IdsOf(index.Exact(query, 1001)[0]));
}

}  // namespace
}  // namespace gorgeous::test
