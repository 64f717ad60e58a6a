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

}  // namespace
}  // namespace gorgeous::test
