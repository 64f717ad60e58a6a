// Checks the recall of searches that admit only some rows, and the pages that they cost.

#include <algorithm>
#include <functional>

#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

constexpr Space kFilteredSpace{128};
constexpr std::uint32_t kFilteredRows = 12000;

// Measures searches that admit only the rows whose ids satisfy `passes`.
Outcome MeasureFiltered(TestIndex& index, const std::vector<float>& queries,
                        const std::function<bool(std::int64_t)>& passes, double target = 0.95) {
  std::vector<std::uint32_t> refused;
  std::vector<std::int64_t> ids;
  std::vector<float> rows;
  Must(
      index.segment()->Scan([&](std::uint32_t vertex, std::span<const std::int64_t> scanned, auto) {
        for (const std::int64_t id : scanned) {
          if (passes(id)) {
            const auto row = index.rows().begin() + id * kFilteredSpace.dimension;
            rows.insert(rows.end(), row, row + kFilteredSpace.dimension);
            ids.push_back(id);
          } else {
            refused.push_back(vertex);
          }
          ++vertex;
        }
        return Status();
      }));
  const auto eligible = std::make_shared<RowSet>(RowSet::All(kFilteredRows));
  eligible->Remove(refused);

  const std::vector<QueryResult> results = index.Search(queries, {.eligible = eligible});
  for (const QueryResult& result : results) {
    EXPECT_EQ(result.hits.size(), std::min<std::size_t>(10, ids.size()));
    for (const Hit& hit : result.hits) EXPECT_TRUE(passes(hit.id)) << hit.id;
  }
  std::vector<Hits> exact = ExactNeighbours(kFilteredSpace, rows, queries, 10);
  for (Hits& hits : exact) {
    for (Hit& hit : hits) hit.id = ids[hit.id];
  }
  return index.Measure(queries, exact, {.target_recall = target, .eligible = eligible});
}

TEST(FilteredSearch, KeepsRecallAndPagesWhateverTheShareAndPlaceOfTheMatches) {
  TestIndex index(kFilteredSpace, MakeVectors(kFilteredSpace, kFilteredRows, 1));
  const std::vector<float> queries = MakeVectors(kFilteredSpace, 200, 2);
  const double unfiltered = index.Measure(queries, index.Exact(queries, 10)).pages_per_query;
  for (const int one_in : {3000, 1000, 100, 10, 2}) {
    const Outcome outcome =
        MeasureFiltered(index, queries, [&](std::int64_t id) { return id % one_in == 0; });
    EXPECT_GE(outcome.recall, 0.95) << one_in;
    EXPECT_LE(outcome.pages_per_query, 2 * unfiltered) << one_in;
  }

  // The queries lie on one side of a plane, and the matches well on the other.
  std::vector<float> one_side;
  for (auto query = queries.begin(); query != queries.end(); query += kFilteredSpace.dimension) {
    if (*query < 0) one_side.insert(one_side.end(), query, query + kFilteredSpace.dimension);
  }
  std::vector<float> firsts;
  for (std::size_t i = 0; i < index.rows().size(); i += kFilteredSpace.dimension) {
    firsts.push_back(index.rows()[i]);
  }
  std::vector<float> sorted = firsts;
  std::ranges::sort(sorted);
  const float edge = sorted[kFilteredRows * 9 / 10];
  ASSERT_FALSE(one_side.empty());
  const Outcome far =
      MeasureFiltered(index, one_side, [&](std::int64_t id) { return firsts[id] > edge; });
  EXPECT_GE(far.recall, 0.95);
  EXPECT_LE(far.pages_per_query, 2 * unfiltered);

  EXPECT_EQ(MeasureFiltered(index, queries, [](std::int64_t) { return false; }).pages_per_query, 0);
}

TEST(FilteredSearch, DeliversEachTargetWithCoarseCodesToo) {
  const std::vector<float> queries = MakeVectors(kFilteredSpace, 200, 2);
  TestIndex index(kFilteredSpace, MakeVectors(kFilteredSpace, kFilteredRows, 1), Repeatable(0.02));
  for (const int one_in : {100, 5}) {
    for (const double target : {0.9, 0.95, 0.99}) {
      const auto passes = [&](std::int64_t id) { return id % one_in == 0; };
      EXPECT_GE(MeasureFiltered(index, queries, passes, target).recall, target - 0.01) << one_in;
    }
  }
}

}  // namespace
}  // namespace gorgeous::test
