#include <malloc.h>

#include <fstream>

#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

std::uint64_t StatusBytes(const std::string& field) {
  std::ifstream status("/proc/self/status");
  std::string word;
  while (status >> word && word != field) {
  }
  std::uint64_t kibibytes = 0;
  status >> kibibytes;
  return kibibytes << 10;
}

TEST(BuildMemory, DataFourTimesTheLimitStaysInsideIt) {
  constexpr std::uint64_t kLimitBytes = 20 << 20;
  const Space space{256};
  const TempDir folder;
  RowFile rows = Must(RowFile::Create({folder.path()}, space));
  for (std::uint32_t seed = 1; rows.rows() * space.vector_bytes() < 4 * kLimitBytes; ++seed) {
    AppendRows(rows, MakeVectors(space, 1024, seed));
  }

  malloc_trim(0);
  std::ofstream("/proc/self/clear_refs") << "5";  // Resets the peak.
  const std::uint64_t before = StatusBytes("VmRSS:");
  ASSERT_GT(before, 0U);
  Must(BuildSegment(rows, {.budget = {.share = 0.1}, .memory_limit_bytes = kLimitBytes},
                    folder / "segment"));
  EXPECT_LE(StatusBytes("VmHWM:"), before + kLimitBytes);

  // The parts must have become one graph.
  const auto segment = Must(Segment::Open(folder / "segment"));
  SearchEngine engine({});
  const auto search = [&](const SearchOptions& options) {
    std::vector<Hits> hits;
    for (const QueryResult& result :
         Must(engine.Search(segment, MakeVectors(space, 200, 0), options)))
      hits.push_back(result.hits);
    return hits;
  };
  EXPECT_GE(Recall(search({.queue_size = 40}), search({.exact = true})), 0.97);
}

TEST(BuildMemory, AGraphBuiltInPartsIsNearlyAsCheapToSearch) {
  const Space space{96};
  const std::vector<float> rows = MakeVectors(space, 20'000, 1);
  BuildOptions options = Repeatable(0.4, {.quantizer = QuantizerKind::kRotated, .degree = 24});
  const std::vector<float> queries = MakeVectors(space, 200, 2);
  TestIndex index(space, rows, options);
  std::vector<Hits> exact;
  for (const QueryResult& result : index.Search(queries, {.exact = true}))
    exact.push_back(result.hits);
  const Outcome whole = index.Measure(queries, exact, {.queue_size = 20});
  options.memory_limit_bytes = 11 << 20;
  const Outcome in_parts =
      TestIndex(space, rows, options).Measure(queries, exact, {.queue_size = 20});
  EXPECT_GE(in_parts.recall, whole.recall - 0.02);
  EXPECT_LE(in_parts.codes_per_query, 1.15 * whole.codes_per_query);
}

}  // namespace
}  // namespace gorgeous::test
