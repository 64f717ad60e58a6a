// Checks that the target recall holds for queries that the calibration has not seen the like of.

#include <functional>
#include <random>

#include "common/vector/distance.h"
#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

constexpr std::uint32_t kDimension = 64;
constexpr std::array kTargets = {0.95, 0.99};
constexpr double kTolerance = 0.02;

void ExpectTargetsMet(TestIndex& index, const std::vector<float>& queries,
                      const std::vector<Hits>& exact, SearchOptions options = {}) {
  for (const double target : kTargets) {
    options.target_recall = target;
    const Outcome outcome = index.Measure(queries, exact, options);
    EXPECT_GE(outcome.recall, target - kTolerance) << "k " << options.k << ", target " << target;
  }
}

// Searches among the rows whose numbers pass `keeps`.
void ExpectTargetsMetAmong(TestIndex& index, const std::vector<float>& queries,
                           const std::function<bool(std::int64_t)>& keeps) {
  RowSet eligible = RowSet::All(index.segment()->info().rows);
  std::vector<std::uint32_t> rejected;
  Must(index.segment()->Scan([&](std::uint32_t vertex, std::span<const std::int64_t> ids, auto) {
    for (std::size_t i = 0; i < ids.size(); ++i) {
      if (!keeps(ids[i])) rejected.push_back(vertex + i);
    }
    return Status();
  }));
  eligible.Remove(rejected);
  SearchOptions options{.exact = true, .eligible = std::make_shared<RowSet>(std::move(eligible))};
  std::vector<Hits> exact;
  for (QueryResult& result : index.Search(queries, options))
    exact.push_back(std::move(result.hits));
  options.exact = false;
  ExpectTargetsMet(index, queries, exact, options);
}

std::vector<float> WithCopies(const std::vector<float>& rows, std::size_t copies, float noise) {
  std::mt19937 random(1);
  std::normal_distribution<float> normal(0, noise);
  std::vector<float> all;
  for (std::size_t copy = 0; copy < copies; ++copy) {
    for (const float value : rows) all.push_back(value + normal(random));
  }
  return all;
}

TEST(Unfamiliar, NearCopiesDoNotMisleadTheCalibration) {
  for (const Metric metric : {Metric::kL2, Metric::kCosine, Metric::kInnerProduct}) {
    for (const std::size_t copies : {15, 60}) {
      SCOPED_TRACE(fmt::format("{}, {} copies", Name(metric), copies));
      const Space space{kDimension, ElementType::kFloat32, metric};
      TestIndex index(space, WithCopies(MakeVectors(space, 400, 1), copies, 0.001F),
                      Repeatable(0.25));
      std::vector<std::vector<float>> batches = {MakeVectors(space, 400, 2)};
      // Under the other metrics, rounding decides among a row's own copies.
      if (metric == Metric::kL2)
        batches.push_back(WithCopies(MakeVectors(space, 200, 1), 1, 0.001F));
      for (const std::vector<float>& queries : batches) {
        std::vector<Hits> exact;
        for (QueryResult& result : index.Search(queries, {.exact = true}))
          exact.push_back(result.hits);
        ExpectTargetsMet(index, queries, exact);
      }
    }
  }
}

TEST(Unfamiliar, ZeroVectorsDoNotMisleadTheCalibration) {
  for (const Metric metric : {Metric::kL2, Metric::kInnerProduct}) {
    const Space space{kDimension, ElementType::kFloat32, metric};
    std::vector<float> rows = MakeVectors(space, 5000, 1);
    rows.resize(2 * rows.size());
    TestIndex index(space, rows, Repeatable(0.25));
    const std::vector<float> queries = MakeVectors(space, 300, 2);
    ExpectTargetsMet(index, queries, index.Exact(queries, 10));
  }
}

TEST(Unfamiliar, ALargeKReachesOtherClusters) {
  TestIndex index({kDimension}, MakeTopics(kDimension, 20'000, 100, 1), Repeatable(0.25));
  const std::vector<float> queries = MakeTopics(kDimension, 100, 100, 2);
  const std::vector<Hits> exact = index.Exact(queries, 1000);
  for (const std::uint32_t k : {150, 210, 300, 1000})
    ExpectTargetsMet(index, queries, exact, {.k = k});
}

TEST(Unfamiliar, EligibleRowsMayLieInDistantClusters) {
  for (const std::size_t rows : {25'000, 60'000}) {
    TestIndex index({kDimension}, MakeTopics(kDimension, rows, 100, 1), Repeatable(0.25));
    const std::vector<float> queries = MakeTopics(kDimension, 200, 10, 2);
    for (const std::int64_t passing : {30, 40, 90}) {
      SCOPED_TRACE(fmt::format("{} rows, {} topics", rows, passing));
      ExpectTargetsMetAmong(index, queries,
                            [&](std::int64_t id) { return id % 100 >= 100 - passing; });
    }
    ExpectTargetsMetAmong(index, queries, [](std::int64_t id) { return id / 100 % 25 == 0; });
  }
}

TEST(Unfamiliar, QueriesOfAnotherKindGetMoreEffortAndOthersDoNot) {
  for (const Metric metric : {Metric::kL2, Metric::kCosine, Metric::kInnerProduct}) {
    SCOPED_TRACE(Name(metric));
    const Space space{kDimension, ElementType::kFloat32, metric};
    TestIndex index(space, MakeVectors(space, 20'000, 1), Repeatable(0.25));
    const auto unfamiliar_among = [&](const std::vector<float>& queries) {
      return std::ranges::count(index.Search(queries), true, &QueryResult::unfamiliar);
    };
    const std::vector<float> queries = MakeUnlikeQueries(kDimension, 200, 1);
    EXPECT_GE(unfamiliar_among(queries), 180);
    EXPECT_LE(unfamiliar_among(MakeVectors(space, 200, 2)), 2);
    ExpectTargetsMet(index, queries, index.Exact(queries, 10));

    // A factor changes the cost of its own kind of query alone.
    const SearchOptions more{.factors = {.unfamiliar = EffortFactors::kMost}};
    EXPECT_GT(index.Measure(queries, index.Exact(queries, 10), more).codes_per_query,
              2 * index.Measure(queries, index.Exact(queries, 10)).codes_per_query);
    EXPECT_LT(index.Measure(more).codes_per_query, 1.5 * index.Measure().codes_per_query);
  }
}

TEST(Unfamiliar, SampleQueriesMakeTheirKindCheapAndKeepOthersRight) {
  for (const Metric metric : {Metric::kL2, Metric::kCosine, Metric::kInnerProduct}) {
    SCOPED_TRACE(Name(metric));
    const Space space{kDimension, ElementType::kFloat32, metric};
    BuildOptions options = Repeatable(0.25);
    TestIndex plain(space, MakeVectors(space, 20'000, 1), options);
    options.sample_queries = MakeUnlikeQueries(kDimension, 1000, 1);
    TestIndex tuned(space, plain.rows(), options);
    EXPECT_EQ(Must(tuned.segment()->ReadSampleQueries()), options.sample_queries);
    EXPECT_TRUE(Must(plain.segment()->ReadSampleQueries()).empty());
    Must(tuned.segment()->Verify());

    const std::vector<float> queries = MakeUnlikeQueries(kDimension, 300, 2);
    const std::vector<Hits> exact = plain.Exact(queries, 10);
    ExpectTargetsMet(tuned, queries, exact);
    const Outcome before = plain.Measure(queries, exact);
    const Outcome after = tuned.Measure(queries, exact);
    EXPECT_LT(after.pages_per_query, before.pages_per_query);
    EXPECT_LT(after.codes_per_query, before.codes_per_query);
    const std::vector<float> like_rows = MakeVectors(space, 200, 2);
    ExpectTargetsMet(tuned, like_rows, plain.Exact(like_rows, 10));
  }
}

TEST(Unfamiliar, AFewSampleQueriesDoNoHarm) {
  for (const std::size_t count : {1, 199}) {
    const Space space{kDimension};
    BuildOptions options = Repeatable(0.25);
    options.sample_queries = MakeUnlikeQueries(kDimension, count, 1);
    TestIndex index(space, MakeVectors(space, 4000, 1), options);
    for (const auto& queries : {MakeUnlikeQueries(kDimension, 200, 2), MakeVectors(space, 200, 2)})
      ExpectTargetsMet(index, queries, index.Exact(queries, 10));
  }
}

TEST(Unfamiliar, EffortRisesWithTheTargetAndNeverJumpsToReadingAll) {
  const Space space{kDimension};
  TestIndex index(space, MakeVectors(space, 20'000, 1), Repeatable(0.25));
  const double all_pages = index.segment()->info().file_bytes / 4096.0;
  double last_pages = 0;
  for (const double target : {0.9, 0.99, 0.997, 0.999, 0.9997, 0.9999}) {
    const Outcome outcome = index.Measure({.target_recall = target});
    EXPECT_GE(outcome.recall, target - 0.005);
    EXPECT_GE(outcome.pages_per_query, 0.95 * last_pages);
    EXPECT_LE(outcome.pages_per_query, last_pages == 0 ? all_pages / 50 : 2 * last_pages);
    last_pages = outcome.pages_per_query;
  }
}

TEST(Radius, AStoredVectorFindsItselfHoweverSmall) {
  for (const QuantizerKind kind : {QuantizerKind::kRotated, QuantizerKind::kProduct}) {
    for (const Metric metric : {Metric::kL2, Metric::kCosine, Metric::kInnerProduct}) {
      for (const GraphSource graph : {GraphSource::kNew, GraphSource::kNone}) {
        SCOPED_TRACE(fmt::format("{}, {}, graph {}", Name(kind), Name(metric), int(graph)));
        std::vector<float> rows = MakeTopics(kDimension, 5600, 40, 1);
        for (std::size_t at = 0; at < rows.size(); at += kDimension)
          Normalise(Metric::kCosine, std::span(rows).subspan(at, kDimension));
        BuildOptions options = Repeatable(0.15, {.quantizer = kind, .code_bytes = 12});
        options.graph = graph;
        TestIndex index({kDimension, ElementType::kFloat32, metric}, rows, options);
        rows.resize(200 * kDimension);
        for (const float radius : {0.0001F, 0.01F, 0.03F, 0.06F}) {
          const float bound = metric == Metric::kInnerProduct ? radius - 1 : radius;
          const std::vector<QueryResult> results = index.SearchWithin(rows, bound);
          std::size_t found = 0;
          for (std::size_t i = 0; i < results.size(); ++i)
            found += std::ranges::count(results[i].hits, std::int64_t(i), &Hit::id);
          EXPECT_GE(found, 196) << "radius " << radius;
        }
      }
    }
  }
}

TEST(TinyValues, AreSearchedWithoutCodes) {
  const Space space{kDimension, ElementType::kFloat32, Metric::kInnerProduct};
  std::vector<float> rows = MakeVectors(space, 2000, 1);
  for (float& value : rows) value *= 1e-25F;
  TestIndex index(space, rows);
  EXPECT_EQ(index.Measure().recall, 1);
}

}  // namespace
}  // namespace gorgeous::test
