#include "shard/server/builds.h"

#include <thread>

#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {
namespace {

constexpr store::Schema kSchema{.space = {.dimension = 1}};
constexpr std::int64_t kCollection = 7;

class BuildsTest : public testing::Test {
 protected:
  auto Begin(std::int64_t job, std::int64_t committed) {
    return builds_.Begin(job, kCollection, kSchema, {{0, committed}});
  }

  // Adds a point whose id is the job's, and leaves the job prepared.
  void Prepare(std::int64_t job) {
    const float value = 1;
    const std::string key = KeyOfNumber(job);
    Must(builds_.Stage(job, 0, {&key, 1}, std::as_bytes(std::span(&value, 1)), {}));
    Must(builds_.Start(job, {{0, MemoryBudget()}}));
    while (Must(builds_.Progress(job)).prepared.empty()) {
      std::this_thread::sleep_for(std::chrono::milliseconds(2));
    }
  }

  TempDir folder_;
  std::unique_ptr<store::Store> store_ = Must(store::Store::Open(folder_.path()));
  node::Builds builds_{*store_, {}};
};

TEST_F(BuildsTest, BeginSettlesWhatTheNodeNeverHeardTheEndOf) {
  EXPECT_EQ(Must(Begin(1, 0)).highest_id, std::nullopt);
  Prepare(1);
  EXPECT_EQ(Must(Begin(2, /*committed=*/1)).highest_id, 1);
  Prepare(2);
  EXPECT_EQ(Must(Begin(3, /*committed=*/1)).highest_id, 1);
  EXPECT_EQ(builds_.Open().size(), 1);
}

TEST_F(BuildsTest, ALateOrStaleOrderChangesNothing) {
  Must(Begin(2, 0));
  Prepare(2);
  EXPECT_TRUE(Fails(Begin(1, 0), Code::kFailedPrecondition, "job 2"));
  Must(builds_.Settle(1, kCollection, /*committed=*/false));
  Must(builds_.Settle(2, kCollection, /*committed=*/true));
  Must(builds_.Settle(2, kCollection, /*committed=*/false));
  EXPECT_TRUE(Fails(Begin(3, 0), Code::kFailedPrecondition, "the node is ahead"));
  EXPECT_TRUE(Fails(builds_.Start(2, {}), Code::kUnavailable, "lost job 2"));
  EXPECT_EQ(Must(Begin(3, 2)).highest_id, 2);
}

}  // namespace
}  // namespace gorgeous::test
