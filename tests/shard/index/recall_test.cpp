// Checks recall, and the pages and codes that it costs, against fixed limits on seeded rows.

#include <random>

#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

TEST(Recall, EveryMetricAndElementType) {
  for (const Metric metric : {Metric::kL2, Metric::kInnerProduct, Metric::kCosine}) {
    for (const ElementType type :
         {ElementType::kFloat32, ElementType::kFloat16, ElementType::kUint8, ElementType::kInt8}) {
      SCOPED_TRACE(std::string(Name(metric)) + " " + std::string(Name(type)));
      const Space space{67, type, metric};
      TestIndex index(space, MakeVectors(space, 2000, 1), Repeatable(0.4));
      const Outcome outcome = index.Measure();
      EXPECT_GE(outcome.recall, 0.94);
      EXPECT_GT(outcome.codes_per_query, 0);
      EXPECT_EQ(index.Measure({.exact = true}).recall, 1);
    }
  }
}

TEST(Recall, BothQuantizersUnderEveryMetric) {
  for (const QuantizerKind kind : {QuantizerKind::kProduct, QuantizerKind::kRotated}) {
    for (const Metric metric : {Metric::kL2, Metric::kInnerProduct, Metric::kCosine}) {
      const Space space{64, ElementType::kFloat32, metric};
      TestIndex index(space, MakeVectors(space, 2000, 1),
                      Repeatable(0.3, {.quantizer = kind, .code_bytes = 32}));
      SCOPED_TRACE(index.memory().quantizer + " " + std::string(Name(metric)));
      const Outcome outcome = index.Measure();
      EXPECT_GE(outcome.recall, 0.94);
      EXPECT_LE(outcome.pages_per_query, 11);
    }
  }
}

TEST(Recall, TargetsAreDeliveredForAnyKAtAKnownCost) {
  const Space space{384};
  TestIndex index(space, MakeVectors(space, 16000, 1));
  const std::vector<float> queries = MakeVectors(space, 500, 2);
  const std::vector<Hits> exact = index.Exact(queries, 250);
  for (const bool estimates : {false, true}) {
    for (const std::uint32_t k : {1, 4, 10, 30, 100, 250}) {
      for (const double target : {0.9, 0.95, 0.99}) {
        const Outcome outcome = index.Measure(
            queries, exact, {.k = k, .target_recall = target, .estimate_distances = estimates});
        EXPECT_GE(outcome.recall, target - 0.01) << "k " << k << ", estimates " << estimates;
        if (k == 10) {
          EXPECT_LE(outcome.recall, target + 0.04);
        }
      }
    }
  }
  const Outcome plain = index.Measure(queries, exact);
  EXPECT_LE(plain.pages_per_query, 9);
  EXPECT_LE(plain.codes_per_query, 500);
  EXPECT_LE(index.Measure(queries, exact, {.estimate_distances = true}).pages_per_query, 1);
  EXPECT_TRUE(index.Search(queries, {.estimate_distances = true}).front().estimated);
  EXPECT_FALSE(index.Search(queries).front().estimated);
  EXPECT_EQ(index.Measure(queries, exact, {.target_recall = 1}).recall, 1);
}

// A short walk on rows without clusters often finds a hit only because it shares a block.
TEST(Recall, TargetsAreDeliveredWhenManyRowsShareABlock) {
  const Space space{32};
  std::mt19937 random(1);
  const auto noise = [&](std::size_t rows) {
    std::vector<float> values(rows * space.dimension);
    for (float& value : values) value = std::normal_distribution<float>()(random);
    return values;
  };
  TestIndex index(space, noise(16000), Repeatable(0.5));
  const std::vector<float> queries = noise(4000);
  const std::vector<Hits> exact = index.Exact(queries, 1);
  for (const double target : {0.5, 0.7, 0.9}) {
    EXPECT_GE(index.Measure(queries, exact, {.k = 1, .target_recall = target}).recall, target);
  }
}

TEST(Planner, MoreMemoryMeansFewerPagesDownToNone) {
  const Space space{128};
  const std::vector<float> rows = MakeVectors(space, 4000, 1);
  double pages = 1e9;
  for (const double share : {0.01, 0.05, 0.2, 0.7, 1.5}) {
    TestIndex index(space, rows, Repeatable(share));
    const Outcome outcome = index.Measure();
    EXPECT_GE(outcome.recall, 0.94) << share;
    EXPECT_LT(outcome.pages_per_query, pages) << share;
    pages = outcome.pages_per_query;
  }
  EXPECT_EQ(pages, 0);
}

// Each of the paper's techniques, alone, must save pages at a recall of 0.97 or more.
TEST(Paper, EachTechniqueSavesPages) {
  const Space space{256};
  const std::vector<float> rows = MakeVectors(space, 4000, 1);
  const auto pages = [&](Layout layout, CachePolicy cache, float rerank_ratio,
                         std::uint32_t vertices_per_block = 0, bool prefetch = true) {
    TestIndex index(space, rows,
                    Repeatable(0.12, {.layout = layout,
                                      .cache = cache,
                                      .quantizer = QuantizerKind::kProduct,
                                      .code_bytes = 64,
                                      .degree = 24,
                                      .max_vertices_per_block = vertices_per_block}));
    const Outcome outcome =
        index.Measure({.target_recall = 0.98,
                       .queue_size = rerank_ratio > 0 ? 40U : 0U,
                       .tuning = {.prefetch = prefetch, .rerank_ratio = rerank_ratio}});
    EXPECT_GE(outcome.recall, 0.97);
    return outcome.pages_per_query;
  };
  const double flat = pages(Layout::kFlat, CachePolicy::kNone, 1, 0, false);
  EXPECT_LT(pages(Layout::kFlat, CachePolicy::kWholeVertices, 1), flat);
  EXPECT_LT(pages(Layout::kLocality, CachePolicy::kNone, 1), flat);
  EXPECT_LT(pages(Layout::kReplicated, CachePolicy::kNone, 0.5F, 1), 0.8 * flat);
  const double cached = pages(Layout::kFlat, CachePolicy::kGraphFirst, 0.5F);
  EXPECT_LT(cached, 0.6 * flat);
  EXPECT_LT(pages(Layout::kFlat, CachePolicy::kGraphFirst, 0), cached);
  EXPECT_GT(pages(Layout::kSeparated, CachePolicy::kNone, 0.5F),
            pages(Layout::kReplicated, CachePolicy::kNone, 0.5F));
}

TEST(Paper, BlocksOfUpToSixteenKiB) {
  const Space space{64};
  for (const std::uint32_t block_pages : {2, 3, 4}) {
    TestIndex index(space, MakeVectors(space, 2000, 1),
                    Repeatable(0.2, {.block_pages = block_pages}));
    EXPECT_GE(index.Measure().recall, 0.94);
    EXPECT_EQ(index.Search(MakeVectors(space, 1, 2)).front().pages_read % block_pages, 0U);
  }
}

}  // namespace
}  // namespace gorgeous::test
