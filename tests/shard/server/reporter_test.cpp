#include "shard/server/reporter.h"

#include "common/process/random_id.h"
#include "shard/store/replica.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {
namespace {

TEST(ReporterTest, WarnsWhileIndexingIsBehind) {
  const TempDir folder;
  const auto store = Must(store::Store::Open(folder.path(), {}));
  const auto replica = Must(store->FindOrAdd({.collection = 7}, {{.dimension = 1}}));
  const SearchEngine engine({.threads = 1});
  const node::Reporter reporter(*store, engine);
  const auto warning = ::testing::Contains(::testing::HasSubstr("indexing is behind"));
  for (int id = 0; id < 16; ++id) {
    EXPECT_THAT(reporter.Report().warnings, ::testing::Not(warning));
    store::LogEntry entry{replica->position(), RandomId()};
    entry.mutations.push_back({{KeyOfNumber(id), std::string(sizeof(float), '\0')}});
    Must(replica->Append({entry}, {}));
    Must(replica->compactor().Flush({}));
  }
  EXPECT_THAT(reporter.Report().warnings, warning);
  Must(replica->compactor().Merge({}));
  EXPECT_THAT(reporter.Report().warnings, ::testing::Not(warning));
}

}  // namespace
}  // namespace gorgeous::test
