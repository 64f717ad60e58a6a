// Segments that only encode their rows, and builds that keep a graph.

#include <algorithm>

#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

TEST(EncodedSegment, MeetsTheTargetWithoutACalibrationAtAnyBudget) {
  for (const Metric metric : {Metric::kL2, Metric::kInnerProduct, Metric::kCosine}) {
    const Space space{96, ElementType::kFloat32, metric};
    const std::vector<float> rows = MakeVectors(space, 3000, 1);
    const std::vector<float> queries = MakeVectors(space, 200, 99);
    const std::vector<Hits> exact = ExactNeighbours(space, rows, queries, 200);
    for (const double share : {0.02, 0.2}) {
      TestIndex index(space, rows, OnlyEncoding(share));
      SCOPED_TRACE(fmt::format("{} at {}", Name(metric), share));
      EXPECT_EQ(index.segment()->info().graph_degree, 0);
      for (const std::uint32_t k : {1, 10, 200}) {
        EXPECT_GE(index.Measure(queries, exact, {.k = k}).recall, 0.95);
        EXPECT_GE(index.Measure(queries, exact, {.k = k, .estimate_distances = true}).recall, 0.95);
        EXPECT_GE(index.Measure(queries, exact, {.k = k, .target_recall = 0.99}).recall, 0.99);
      }
      EXPECT_LE(index.Measure(queries, exact).pages_per_query, share > 0.1 ? 20 : 150);
      EXPECT_EQ(index.Measure(queries, exact, {.target_recall = 1}).recall, 1);
    }
  }
}

TEST(EncodedSegment, SharesAQuantizerThatSuitsItsRowsAndLearnsAnotherIfNot) {
  const Space space{96};
  const TestIndex large(space, MakeVectors(space, 4000, 1));
  TestIndex like(space, MakeVectors(space, 1500, 2), OnlyEncoding(0.2, large.segment()));
  EXPECT_EQ(like.segment()->quantizer_identity(), large.segment()->quantizer_identity());
  EXPECT_GE(like.Measure().recall, 0.98);

  const auto moved = [&](std::size_t rows, std::uint32_t seed) {
    std::vector<float> values = MakeVectors(space, rows, seed);
    for (float& value : values) value += 1000;
    return values;
  };
  const std::vector<float> queries = moved(100, 4);
  for (const std::size_t rows : {100, 1500}) {
    TestIndex unlike(space, moved(rows, 3), OnlyEncoding(0.2, large.segment()));
    EXPECT_NE(unlike.segment()->quantizer_identity(), large.segment()->quantizer_identity());
    EXPECT_GE(unlike.Measure(queries, unlike.Exact(queries, 10)).recall, 0.95);
    EXPECT_FALSE(unlike.Search(queries, {.estimate_distances = true}).front().estimated);
  }
}

TEST(EncodedSegment, FindsNeighboursThatItsCodesCannotTellApart) {
  const Space space{64};
  // Two clusters so far apart that the codes' error dwarfs the distances within each.
  const auto in_two_clusters = [&](std::size_t rows, std::uint32_t seed) {
    std::vector<float> values = MakeVectors(space, rows, seed);
    for (std::size_t i = 0; i < values.size(); ++i)
      values[i] += i / space.dimension % 2 == 0 ? 1e5F : -1e5F;
    return values;
  };
  TestIndex index(space, in_two_clusters(3000, 1), OnlyEncoding(0.1));
  const std::vector<float> queries = in_two_clusters(100, 2);
  const std::vector<Hits> exact = index.Exact(queries, 10);
  for (const std::uint32_t k : {1, 10})
    EXPECT_GE(index.Measure(queries, exact, {.k = k}).recall, 0.95);
}

TEST(EncodedSegment, FindsAFewRowsAmongManyCopiesOfOne) {
  const Space space{64};
  std::vector<float> rows = MakeVectors(space, 20, 1);
  rows.resize(2000 * space.dimension, 1e3);
  TestIndex index(space, rows, OnlyEncoding(0.05));
  EXPECT_GE(index.Measure({.k = 3}).recall, 0.95);
}

// A segment of which a fifth of the rows is replaced in each merge.
class KeptGraphTest : public testing::TestWithParam<std::uint64_t> {
 protected:
  static constexpr Space kSpace{64};
  static constexpr std::size_t kRows = 12'000;

  void Merge(std::uint32_t round) {
    RowFile input = Must(RowFile::Create({folder_.path()}, kSpace));
    std::vector<std::int64_t> replaced;
    Must(segment_->Scan([&](std::uint32_t vertex, std::span<const std::int64_t> ids, auto) {
      for (const std::int64_t id : ids) {
        if (id % 5 == round % 5) {
          replaced.push_back(id);
        } else {
          Must(input.Borrow(segment_, {&id, 1}, {&vertex, 1}));
        }
        ++vertex;
      }
      return Status();
    }));
    const std::vector<float> added = MakeVectors(kSpace, replaced.size(), 100 + round);
    for (std::size_t i = 0; i < replaced.size(); ++i)
      std::copy_n(&added[i * kSpace.dimension], kSpace.dimension,
                  &rows_[replaced[i] * kSpace.dimension]);
    Must(input.Append(replaced, std::as_bytes(std::span(added))));
    Build(input, round, GraphSource::kKept);
  }

  void Build(const RowFile& input, std::uint32_t number, GraphSource graph) {
    BuildOptions options = Repeatable(0.4, {.quantizer = QuantizerKind::kRotated, .degree = 24});
    options.memory_limit_bytes = GetParam();
    options.graph = graph;
    const std::string path = folder_ / std::to_string(number);
    Must(BuildSegment(input, options, path));
    segment_ = Must(Segment::Open(path));
  }

  void BuildAfresh(std::uint32_t number) {
    RowFile input = Must(RowFile::Create({folder_.path()}, kSpace));
    AppendRows(input, rows_);
    Build(input, number, GraphSource::kNew);
  }

  Outcome Measure() {
    const std::vector<float> queries = MakeVectors(kSpace, 300, 99);
    std::vector<Hits> found;
    Outcome outcome;
    for (const QueryResult& result : Must(engine_.Search(segment_, queries, {}))) {
      found.push_back(result.hits);
      outcome.codes_per_query += result.codes_scored / 300.0;
    }
    outcome.recall = Recall(found, ExactNeighbours(kSpace, rows_, queries, 10));
    return outcome;
  }

  TempDir folder_;
  std::vector<float> rows_ = MakeVectors(kSpace, kRows, 1);
  std::shared_ptr<const Segment> segment_;
  SearchEngine engine_{{.threads = 1}};
};

INSTANTIATE_TEST_SUITE_P(Builds, KeptGraphTest, testing::Values(0, 9'500'000),
                         [](const auto& info) { return info.index == 0 ? "Whole" : "InParts"; });

TEST_P(KeptGraphTest, DoesNotWearDownOverManyMerges) {
  BuildAfresh(0);
  for (std::uint32_t round = 1; round <= 7; ++round) Merge(round);
  const Outcome merged = Measure();
  BuildAfresh(100);
  EXPECT_GE(merged.recall, 0.94);
  EXPECT_LE(merged.codes_per_query, 1.15 * Measure().codes_per_query);
}

}  // namespace
}  // namespace gorgeous::test
