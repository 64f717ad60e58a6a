// Tests with the kinds of data that tend to break vector indexes: duplicates, outliers, extreme
// magnitudes, and very few or very long rows.

#include <cmath>
#include <filesystem>
#include <random>

#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

// Options that build a graph even for so few rows that they would normally be scanned.
BuildOptions WithGraph(double memory_share, std::uint32_t degree = 0) {
  return Repeatable(memory_share, {.degree = degree, .max_scanned_rows = 0});
}

TEST(HardData, PointsBesideManyDuplicatesAreFound) {
  std::vector<float> rows(20 * 4, 0);
  const std::vector<float> others = {9, 0, 0, 0, 0, -9, 0, 0, 0, 0, 9, 1};
  rows.insert(rows.end(), others.begin(), others.end());
  TestIndex index({4}, rows, WithGraph(1, 8));
  ASSERT_EQ(index.segment()->info().graph_degree, 8U);
  const auto results = index.Search(others, {.k = 1, .queue_size = 8});
  for (std::int64_t i = 0; i < 3; ++i) {
    EXPECT_GT(results[i].codes_scored, 0U);
    EXPECT_EQ(results[i].hits, (Hits{{20 + i, 0}}));
  }
}

TEST(HardData, ThousandsOfEqualRowsHideNoOthers) {
  const Space space{32};
  std::vector<float> rows = MakeVectors(space, 1500, 1);
  const std::vector<float> queries(rows.begin() + 32, rows.begin() + 32 * 201);
  for (int copy = 0; copy < 1500; ++copy)
    rows.insert(rows.end(), queries.end() - 32, queries.end());
  TestIndex index(space, rows, Repeatable(0.5));
  // Use a fixed queue size: a target recall is an average, and the duplicates would inflate it.
  int found = 0;
  for (const QueryResult& result : index.Search(queries, {.queue_size = 32}))
    found += result.hits[0].distance == 0 ? 1 : 0;
  EXPECT_GE(found, 196);
}

TEST(HardData, RowsThatAreAllEqualGiveKHits) {
  TestIndex index({16}, std::vector<float>(16 * 700, 0.3F));
  const Hits hits = index.Search(std::vector<float>(16, 0.3F))[0].hits;
  ASSERT_EQ(hits.size(), 10U);
  EXPECT_EQ(hits.back().distance, 0);
}

TEST(HardData, EveryVertexIsReachable) {
  std::vector<float> rows = MakeVectors({8}, 100, 1);
  const std::vector<float> query(rows.begin(), rows.begin() + 8);
  rows.insert(rows.end(), 8, 1e6F);
  for (const double share : {0.1, 3.0}) {
    TestIndex index({8}, rows, WithGraph(share, 4));
    const QueryResult result = index.Search(query, {.k = 101, .queue_size = 101})[0];
    EXPECT_GT(result.codes_scored, 0U);
    EXPECT_EQ(IdsOf(result.hits), IdsOf(index.Exact(query, 101)[0]));
  }
}

TEST(HardData, FewRowsGiveExactAnswersWithoutAQuantizer) {
  const Space space{24};
  const std::vector<float> queries = MakeVectors(space, 5, 2);
  for (const std::size_t rows : {0, 1, 255, 256, 257}) {
    TestIndex index(space, MakeVectors(space, rows, 1));
    EXPECT_EQ(index.memory().quantizer, "none");
    const auto results = index.Search(queries);
    const auto exact = index.Exact(queries, 10);
    for (std::size_t i = 0; i < exact.size(); ++i)
      EXPECT_EQ(IdsOf(results[i].hits), IdsOf(exact[i])) << rows;
  }
}

TEST(HardData, InnerProductWithNormsOverFourOrdersOfMagnitude) {
  const Space space{32, ElementType::kFloat32, Metric::kInnerProduct};
  std::vector<float> rows = MakeVectors(space, 4000, 1);
  std::mt19937 random(1);
  for (std::size_t at = 0; at < rows.size(); at += 32) {
    const auto row = std::span(rows).subspan(at, 32);
    const double norm = std::pow(10, std::uniform_real_distribution<>(-2, 2)(random));
    const double scale = norm / std::sqrt(-PlainDistance(Metric::kInnerProduct, row, row));
    for (float& value : row) value *= scale;
  }
  const Outcome outcome = TestIndex(space, rows).Measure();
  EXPECT_GE(outcome.recall, 0.95);
  EXPECT_GT(outcome.codes_per_query, 0);
}

TEST(HardData, InnerProductIsTheNegatedDotProduct) {
  TestIndex index({2, ElementType::kFloat32, Metric::kInnerProduct}, {3, 4});
  EXPECT_EQ(index.Search({1, 2})[0].hits, (Hits{{0, -11}}));
}

TEST(HardData, LargeVectorsSpanPages) {
  for (const auto& [dimension, pages] : {std::pair(1024U, 2U), {1536U, 2U}, {4096U, 5U}}) {
    const Space space{dimension};
    const std::vector<float> queries = MakeVectors(space, 10, 2);
    BuildOptions options = WithGraph(0.05);
    options.tuning.quantizer = QuantizerKind::kRotated;
    options.tuning.code_bytes = 128;
    options.tuning.cache = CachePolicy::kNone;
    TestIndex index(space, MakeVectors(space, 300, 1), options);
    const auto exact = index.Exact(queries, 10);
    EXPECT_GE(index.Measure(queries, exact, {.queue_size = 50}).recall, 0.95);
    const Outcome scan = index.Measure(queries, exact, {.exact = true});
    EXPECT_EQ(scan.recall, 1);
    EXPECT_NEAR(scan.pages_per_query * 10, 300 * pages, 1e-6);
  }
}

TEST(HardData, OneDimensionAndExtremeMagnitudes) {
  for (const float scale : {1e-12F, 1.0F, 1e14F}) {
    for (const std::uint32_t dimension : {1, 20}) {
      std::vector<float> rows = MakeVectors({dimension}, 600, 1);
      std::vector<float> queries = MakeVectors({dimension}, 100, 2);
      for (float& value : rows) value *= scale;
      for (float& value : queries) value *= scale;
      TestIndex index({dimension}, rows, {.threads = 1});
      EXPECT_GE(index.Measure(queries, index.Exact(queries, 10)).recall, 0.94)
          << scale << " " << dimension;
    }
  }
}

TEST(HardData, TiesOrderByIdAndTheLastOfAnIdWins) {
  const TempDir folder;
  RowFile rows = Must(RowFile::Create({folder.path()}, {1}));
  const std::vector<std::int64_t> ids = {INT64_MAX, 7, INT64_MIN, 7, 3};
  const std::vector<float> values = {1, 50, -1, 1, 4};
  Must(rows.Append(ids, std::as_bytes(std::span(values))));
  Must(BuildSegment(rows, {}, folder / "segment"));
  const auto results =
      Must(SearchEngine({}).Search(Must(Segment::Open(folder / "segment")), {0}, {}));
  EXPECT_EQ(results[0].hits, (Hits{{INT64_MIN, 1}, {7, 1}, {INT64_MAX, 1}, {3, 16}}));
}

TEST(HardData, ARefusedOrCancelledBuildLeavesNoFile) {
  const TempDir folder;
  RowFile rows = Must(RowFile::Create({folder.path()}, {64}));
  AppendRows(rows, MakeVectors({64}, 1000, 1));
  const auto build = [&](const BuildOptions& options) {
    Status status = BuildSegment(rows, options, folder / "segment");
    EXPECT_TRUE(std::filesystem::is_empty(folder.path()));
    return status;
  };
  EXPECT_TRUE(
      Fails(build({.budget = {.bytes = 999}}), Code::kInvalidArgument, "minimum is 2000 bytes"));
  EXPECT_TRUE(
      Fails(build({.memory_limit_bytes = 1 << 20}), Code::kLimitExceeded, "the minimum is"));
  for (const double stop : {0.0, 0.1, 0.5, 0.9}) {
    const auto progress = [stop](std::string_view, double done) { return done < stop; };
    EXPECT_TRUE(Fails(build({.progress = progress}), Code::kCancelled, "cancelled")) << stop;
  }
}

}  // namespace
}  // namespace gorgeous::test
