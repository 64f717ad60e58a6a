#include <gmock/gmock.h>

#include <atomic>
#include <future>

#include "tests/cluster/points.h"

namespace gorgeous::test {
namespace {

class AliasesTest : public testing::Test {
 protected:
  AliasesTest() {
    Must(ImportPoints(client(), "old", config_, {{1, 1}, {2, 2}}));
    Must(ImportPoints(client(), "new", config_, {{1, 1}, {3, 3}}));
    EXPECT_FALSE(Must(client().SetAlias("live", "old")).__isset.previous);
  }

  Client& client() { return cluster_.client(); }

  Cluster cluster_{1};
  const api::CollectionConfig config_ = LineConfig(2);
};

TEST_F(AliasesTest, AnAliasStandsForItsCollectionAndSurvivesARestart) {
  Must(client().SetAlias("also", "old"));
  cluster_.RestartCoordinator();
  Must(Upsert(client(), "live", {{4, 4}}));
  Must(ImportPoints(client(), "live", config_, {{5, 5}}));
  Must(SetPayloads(client(), "live", {5}, {"{}"}));
  Must(Delete(client(), "live", {1}));
  Must(Rebuild(client(), RebuildOf("live")));
  const Points expected = {{2, 2}, {4, 4}, {5, 5, "{}"}};
  EXPECT_EQ(AllPoints(client(), "old"), expected);
  EXPECT_EQ(AllPoints(client(), "live"), expected);
  EXPECT_EQ(Must(Get(client(), "live", IdsOf(expected))), expected);
  EXPECT_EQ(Must(client().CountPoints("live")), 3);
  EXPECT_EQ(Must(client().ListJobs("live")).size(), 3);
  api::CheckShardRequest check;
  check.collection = "live";
  EXPECT_TRUE(Must(client().CheckShard(check)).problems.empty());

  const api::CollectionInfo info = Must(client().DescribeCollection("live"));
  EXPECT_EQ(info.name, "old");
  EXPECT_THAT(info.aliases, testing::ElementsAre("also", "live"));
  EXPECT_EQ(Must(client().ListCollections()).at(1).aliases, info.aliases);
}

TEST_F(AliasesTest, EverySearchSeesOneCollectionOrTheOtherDuringSwitches) {
  std::atomic<bool> done = false;
  std::future<void> searcher = std::async(std::launch::async, [&] {
    Client own = cluster_.Connect();
    while (!done) {
      ASSERT_THAT(IdsOf(Must(Nearest(own, Near("live", 0)))), testing::AnyOf(Ids{1, 2}, Ids{1, 3}));
    }
  });
  for (int i = 0; i < 11; ++i) {
    const Result<api::SetAliasReply> reply = client().SetAlias("live", i % 2 == 0 ? "new" : "old");
    EXPECT_TRUE(reply.ok() && reply->previous == (i % 2 == 0 ? "old" : "new"));
  }
  done = true;
  searcher.get();
  Must(client().DropCollection("old"));
  EXPECT_EQ(IdsOf(Must(Nearest(client(), Near("live", 0)))), (Ids{1, 3}));
}

TEST_F(AliasesTest, NamesNeverClashAndNoAliasDangles) {
  const Code invalid = Code::kInvalidArgument;
  EXPECT_TRUE(Fails(client().SetAlias("new", "old"), Code::kAlreadyExists, "as a collection"));
  EXPECT_TRUE(Fails(client().CreateCollection("live", config_), Code::kAlreadyExists, "an alias"));
  EXPECT_TRUE(Fails(client().SetAlias("a b", "old"), invalid, "not an alias name"));
  EXPECT_TRUE(Fails(client().SetAlias("chain", "live"), invalid, "'live' is an alias of 'old'"));
  EXPECT_TRUE(Fails(client().SetAlias("live", "absent"), Code::kNotFound, "'absent'"));
  EXPECT_TRUE(Fails(client().DropCollection("live"), invalid, "'live' is an alias of 'old'"));
  EXPECT_TRUE(Fails(client().DropAlias("old"), Code::kNotFound, "no alias named 'old'"));

  const std::int64_t job = Must(BeginImport(client(), "old", config_));
  EXPECT_TRUE(Fails(client().DropCollection("old"), Code::kFailedPrecondition, "alias 'live'"));
  EXPECT_EQ(Must(client().GetJob(job)).state, api::JobState::RUNNING);
  Must(client().DropAlias("live"));
  Must(client().DropCollection("old"));
  cluster_.RestartCoordinator();
  EXPECT_TRUE(Fails(client().CountPoints("live"), Code::kNotFound, "'live'"));
}

}  // namespace
}  // namespace gorgeous::test
