// Segments without a graph that are searched together with a larger one, by scans and by overlays.

#include <algorithm>
#include <fstream>
#include <future>
#include <numeric>

#include "shard/index/build_overlay.h"
#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

constexpr Space kSpace{96};
constexpr std::uint32_t kBaseRows = 30'000;
constexpr std::uint32_t kYoungRows = 6000;

// Built once, since it takes seconds.
TestIndex& Base() {
  static TestIndex base(kSpace, MakeVectors(kSpace, kBaseRows, 1), Repeatable(0.4));
  return base;
}

BuildOptions BesideBase() { return OnlyEncoding(0.4, Base().segment()); }

// The base and one companion, whose rows have the ids after the base's in the results.
class Together {
 public:
  explicit Together(std::vector<float> rows) : young(kSpace, std::move(rows), BesideBase()) {
    companion.segment = young.segment();
  }

  void Link() {
    ASSERT_TRUE(IsWorthAnOverlay(*Base().segment(), *young.segment()));
    companion.overlay = Must(BuildOverlay(*Base().segment(), *young.segment(), {}, {}));
  }

  Result<std::vector<QueryResult>> Search(const std::vector<float>& queries,
                                          const SearchOptions& options = {}) {
    std::promise<Result<std::vector<QueryResult>>> done;
    engine_.Submit({.segment = Base().segment(),
                    .queries = queries,
                    .options = options,
                    .done = [&](auto results) { done.set_value(std::move(results)); },
                    .companions = {companion}});
    ASSIGN_OR_RETURN(std::vector<QueryResult> results, done.get_future().get());
    for (QueryResult& result : results) {
      for (std::size_t i = 0; i < result.hits.size(); ++i)
        result.hits[i].id += result.segment_of_hit.at(i) * std::int64_t{kBaseRows};
    }
    return results;
  }

  // The recall counts only the companion's rows, so that the base cannot make up for them.
  Outcome Measure(const std::vector<float>& queries, const SearchOptions& options = {}) {
    std::vector<float> rows = Base().rows();
    rows.insert(rows.end(), young.rows().begin(), young.rows().end());
    std::vector<Hits> exact = ExactNeighbours(kSpace, rows, queries, options.k);
    for (Hits& hits : exact) std::erase_if(hits, [](const Hit& hit) { return hit.id < kBaseRows; });
    return Outcome::Of(Must(Search(queries, options)), exact);
  }

  TestIndex young;
  Companion companion;

 private:
  SearchEngine engine_{{.threads = 2}};
};

// Searches that use the overlay add to its balance, so only scans can wear it out.
bool IsUsedBy(Together& together, const std::vector<float>& queries, const SearchOptions& options) {
  together.Link();
  for (std::size_t done = 0; done < 1100; done += queries.size() / kSpace.dimension)
    Must(together.Search(queries, options));
  return together.companion.overlay->serves_searches();
}

TEST(Companions, MeetTheTargetByAScanAndByAnOverlay) {
  Together together(MakeVectors(kSpace, kYoungRows, 2));
  const std::vector<float> queries = MakeVectors(kSpace, 300, 3);
  const double pages_alone = Base().Measure(queries, Base().Exact(queries, 10)).pages_per_query;
  for (const bool linked : {false, true}) {
    SCOPED_TRACE(linked ? "by an overlay" : "by a scan");
    if (linked) together.Link();
    const Outcome usual = together.Measure(queries);
    EXPECT_GE(usual.recall, 0.95);
    // Searched apart, the companion's own ten hits would about double the pages.
    EXPECT_LE(usual.pages_per_query, 1.5 * pages_alone);
    EXPECT_GE(together.Measure(queries, {.k = 1}).recall, 0.95);
    EXPECT_GE(together.Measure(queries, {.k = 100}).recall, 0.95);
    EXPECT_GE(together.Measure(queries, {.target_recall = 0.99}).recall, 0.99);
    EXPECT_GE(together.Measure(queries, {.estimate_distances = true}).recall, 0.95);
  }
  EXPECT_TRUE(IsUsedBy(together, queries, {}));
}

TEST(Companions, AreFoundWhereTheyFarOutnumberTheBasesRows) {
  // The fortieth of many rows that lies farthest along one axis.
  const auto crowded = [](std::size_t rows, std::uint32_t seed) {
    const std::vector<float> many = MakeVectors(kSpace, 40 * rows, seed);
    std::vector<const float*> starts;
    for (std::size_t at = 0; at < many.size(); at += kSpace.dimension) starts.push_back(&many[at]);
    std::ranges::sort(starts, {}, [](const float* row) { return *row; });
    std::vector<float> values;
    for (const float* row : std::span(starts).first(rows))
      values.insert(values.end(), row, row + kSpace.dimension);
    return values;
  };
  Together together(crowded(kYoungRows, 2));
  together.Link();
  EXPECT_GE(together.Measure(crowded(200, 3)).recall, 0.95);
}

TEST(Companions, GiveOnlyEligibleRows) {
  Together together(MakeVectors(kSpace, kYoungRows, 2));
  together.Link();
  std::vector<std::uint32_t> odd(kYoungRows / 2);
  for (std::uint32_t i = 0; i < odd.size(); ++i) odd[i] = 2 * i + 1;
  auto even = std::make_shared<RowSet>(RowSet::All(kYoungRows));
  even->Remove(odd);
  together.companion.eligible = even;
  const std::vector<float> queries(together.young.rows().begin(),
                                   together.young.rows().begin() + 200L * kSpace.dimension);
  const std::vector<QueryResult> results = Must(together.Search(queries));
  for (std::size_t row = 0; row < results.size(); ++row) {
    EXPECT_EQ(results[row].hits.at(0).id == kBaseRows + std::int64_t(row), row % 2 == 0) << row;
    for (const Hit& hit : results[row].hits) EXPECT_TRUE(hit.id < kBaseRows || hit.id % 2 == 0);
  }
}

TEST(Companions, AreNamedByTheErrorOfTheirDamagedBlock) {
  Together together(MakeVectors(kSpace, 100, 2));
  std::fstream(together.young.path()).seekp(4096 + 100).write("damage", 6);
  const std::vector<float> query(together.young.rows().begin(),
                                 together.young.rows().begin() + kSpace.dimension);
  EXPECT_TRUE(Fails(together.Search(query), Code::kCorruption, together.young.path()));
}

TEST(Companions, AreRefusedWithAnotherQuantizerOrAGraph) {
  Together together(MakeVectors(kSpace, 100, 2));
  const TestIndex stranger(kSpace, MakeVectors(kSpace, 400, 3));
  for (const auto& segment : {stranger.segment(), Base().segment()}) {
    together.companion.segment = segment;
    EXPECT_TRUE(Fails(together.Search(MakeVectors(kSpace, 1, 3)), Code::kInvalidArgument,
                      "the companions do not fit"));
  }
}

TEST(Overlay, FindsEachRowByEachOfItsLinksAndHandsThemOn) {
  Together together(MakeVectors(kSpace, kYoungRows, 2));
  together.Link();
  const auto sorted_links = [](const Overlay& overlay) {
    std::vector<Overlay::Links> links = overlay.LinksByRow();
    for (Overlay::Links& of_row : links) std::ranges::sort(of_row);
    return links;
  };
  const std::vector<Overlay::Links> links = sorted_links(*together.companion.overlay);
  std::vector<std::uint32_t> vertices(kBaseRows);
  std::iota(vertices.begin(), vertices.end(), 0);
  std::size_t found = 0;
  for (const std::uint32_t& vertex : vertices) {
    std::vector<std::uint32_t> rows;
    together.companion.overlay->FindRows({&vertex, 1}, rows);
    for (const std::uint32_t row : rows) ASSERT_EQ(std::ranges::count(links.at(row), vertex), 1);
    found += rows.size();
  }
  EXPECT_EQ(found, kYoungRows * Overlay::kLinksPerRow);
  EXPECT_LE(together.companion.overlay->bytes(), Overlay::BytesFor(kYoungRows));

  // The first row is left out, and the others move up, so only the last needs a walk.
  EarlierOverlay earlier{together.companion.overlay, std::vector<std::uint32_t>(kYoungRows)};
  earlier.new_rows[0] = EarlierOverlay::kLeftOut;
  std::iota(earlier.new_rows.begin() + 1, earlier.new_rows.end(), 0);
  std::vector<Overlay::Links> expected(links.begin() + 1, links.end());
  expected.push_back(links.back());
  const Segment& young = *together.young.segment();
  EXPECT_EQ(sorted_links(*Must(BuildOverlay(*Base().segment(), young, {&earlier, 1}, {}))),
            expected);
}

}  // namespace
}  // namespace gorgeous::test
