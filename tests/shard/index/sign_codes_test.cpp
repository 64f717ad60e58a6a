// The sign codes that shorten the scans of segments without a graph.

#include <numeric>
#include <random>

#include "common/vector/distance.h"
#include "shard/index/segment_data.h"
#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

BuildOptions WithoutGraph(double memory_share, std::uint32_t code_bytes = 0) {
  BuildOptions options = OnlyEncoding(memory_share);
  options.tuning = {.quantizer = QuantizerKind::kRotated, .code_bytes = code_bytes};
  return options;
}

// The share of rows that are ruled out though the limit is the very estimate from their codes.
double ShareWronglyRuledOut(const SegmentData& data, std::vector<float> queries) {
  const std::size_t dimension = data.header.dimension;
  std::vector<std::uint32_t> rows(data.header.rows);
  std::iota(rows.begin(), rows.end(), 0);
  std::vector<float> estimates(rows.size());
  PreparedQuery prepared;
  SignQuery signs;
  double wrong = 0;
  double tried = 0;
  for (std::size_t at = 0; at < queries.size(); at += dimension) {
    const auto query = std::span(queries).subspan(at, dimension);
    Normalise(data.header.metric, query);
    data.quantizer->Prepare(query, prepared);
    data.quantizer->Score(prepared, data.codes.data(), rows, estimates.data());
    data.sign_codes.Prepare(prepared, 3, signs);
    for (const std::uint32_t row : rows) {
      std::uint32_t mask = 0;
      data.sign_codes.Screen(signs, estimates[row], row / kSignBlockRows, {&mask, 1});
      wrong += (mask >> row % kSignBlockRows & 1) == 0 ? 1 : 0;
      ++tried;
    }
  }
  return wrong / tried;
}

TEST(SignCodes, KeepTheirBoundForAnyCodeAndForQueriesUnlikeTheRows) {
  constexpr std::size_t kQueries = 20;
  std::mt19937 random(1);
  for (const Metric metric : {Metric::kL2, Metric::kInnerProduct, Metric::kCosine}) {
    for (const auto& [dimension, code_bytes] :
         {std::pair(3U, 9U), {40U, 11U}, {96U, 18U}, {96U, 56U}, {96U, 102U}, {1100U, 300U}}) {
      SCOPED_TRACE(fmt::format("{}, {} dimensions, {} bytes", Name(metric), dimension, code_bytes));
      const Space space{dimension, ElementType::kFloat32, metric};
      const TestIndex index(space, MakeVectors(space, 700, 1), WithoutGraph(4, code_bytes));
      const SegmentData& data = index.segment()->data();
      ASSERT_FALSE(data.sign_codes.empty());
      const std::vector<float> stored(index.rows().data(), &index.rows()[kQueries * dimension]);
      std::vector<float> spikes(kQueries * dimension);
      for (std::size_t i = 0; i < kQueries; ++i) spikes[i * dimension + random() % dimension] = 50;
      std::vector<float> faint_noise(kQueries * dimension);
      for (float& value : faint_noise) value = std::normal_distribution<float>(0, 1e-3F)(random);
      // Three standard deviations of a normal distribution leave out 0.00135.
      for (const auto& queries : {MakeVectors(space, kQueries, 2), stored, spikes, faint_noise})
        EXPECT_LE(ShareWronglyRuledOut(data, queries), 0.002);
    }
  }
}

TEST(SignCodes, SpareMostOfAScanAndLoseNoRecall) {
  const Space space{192};
  constexpr std::uint32_t kRows = 8001;
  TestIndex index(space, MakeVectors(space, kRows, 1), WithoutGraph(0.2));
  const Outcome all = index.Measure();
  EXPECT_GE(all.recall, 0.99);
  EXPECT_LE(all.codes_per_query, kRows / 3);

  std::vector<std::uint32_t> odd(kRows / 2);
  for (std::uint32_t i = 0; i < odd.size(); ++i) odd[i] = 2 * i + 1;
  RowSet even = RowSet::All(kRows);
  even.Remove(odd);
  const std::vector<float> queries = MakeVectors(space, 100, 2);
  std::vector<Hits> exact = index.Exact(queries, 100);
  for (Hits& hits : exact) std::erase_if(hits, [](const Hit& hit) { return hit.id % 2 == 1; });
  const Outcome half = index.Measure(queries, exact, {.eligible = std::make_shared<RowSet>(even)});
  EXPECT_GE(half.recall, 0.99);
  EXPECT_LE(half.codes_per_query, kRows / 5);
}

TEST(SignCodes, AreLeftOutWhereTheBudgetHasNoRoom) {
  const Space space{192};
  TestIndex index(space, MakeVectors(space, 1000, 1), WithoutGraph(0.1, 64));
  EXPECT_EQ(index.Measure().codes_per_query, 1000);
  EXPECT_EQ(index.segment()->info().scan_cost, 1000);
}

}  // namespace
}  // namespace gorgeous::test
