#include <gmock/gmock.h>

#include <csignal>
#include <future>

#include "tests/cluster/traffic.h"

namespace gorgeous::test {
namespace {

constexpr int kLinePoints = 1600;

double MeanShards(const api::SearchReply& reply) {
  double shards = 0;
  for (const api::QueryResult& result : reply.results)
    shards += static_cast<double>(result.shards_searched.size());
  return shards / static_cast<double>(reply.results.size());
}

TEST(SimilarityTest, EveryMetricReachesTheRecallFromSomeOfTheShards) {
  Cluster cluster(2);
  for (const Metric metric : {Metric::kL2, Metric::kCosine, Metric::kInnerProduct}) {
    const Space space{.dimension = 16, .metric = metric};
    const std::string name(Name(metric));
    const std::vector<float> rows = MakeVectors(space, 3000, 1);
    const std::vector<float> queries = MakeVectors(space, 300, 2);
    Must(Import(cluster.client(), name, Config(space, 8), rows));
    const api::CollectionInfo info = Must(cluster.client().DescribeCollection(name));
    EXPECT_GT(info.centroids, 8);
    EXPECT_LE(info.imbalance, 1.2);
    const api::SearchReply reply = Must(cluster.client().Search(Query(name, queries, 16)));
    EXPECT_GE(Recall(HitsOf(reply), ExactNeighbours(space, rows, queries, 10)), 0.95) << name;
    EXPECT_LT(MeanShards(reply), 5) << name;
  }
}

class LineTest : public testing::Test {
 protected:
  LineTest() { Must(ImportPoints(client(), "c", LineConfig(4), Line(kLinePoints))); }

  Client& client() { return cluster_.client(); }

  Cluster cluster_{2};
};

TEST_F(LineTest, AFilterOrTooFewHitsLookPastTheNearestShards) {
  EXPECT_LT(MeanShards(Must(client().Search(Near("c", 0)))), 4);
  Must(SetPayloads(client(), "c", {kLinePoints - 1}, {R"({"far":true})"}));
  api::SearchRequest filtered = Near("c", 0);
  filtered.__set_filter(FilterOf("far == true"));
  EXPECT_EQ(IdsOf(Must(Nearest(client(), filtered))), Ids{kLinePoints - 1});
  EXPECT_EQ(Must(DeleteMatching(client(), "c", FilterOf("not far == true"))), kLinePoints - 1);
  EXPECT_EQ(IdsOf(Must(Nearest(client(), Near("c", 0)))), Ids{kLinePoints - 1});
}

TEST_F(LineTest, OnlyTheQueriesThatNeedALostShardArePartial) {
  std::vector<float> queries;
  for (const Point& point : Line(kLinePoints)) queries.push_back(point.value);
  api::SearchRequest request = Query("c", queries, 1);
  request.__set_allow_partial(true);
  const api::SearchReply whole = Must(client().Search(request));
  cluster_.node(0).process().Kill();
  const api::SearchReply reply = Must(client().Search(request));
  int partial = 0;
  for (std::size_t i = 0; i < queries.size(); ++i) {
    partial += reply.results[i].is_partial ? 1 : 0;
    EXPECT_TRUE(reply.results[i].is_partial || reply.results[i].hits == whole.results[i].hits);
  }
  EXPECT_TRUE(partial > 0 && partial < kLinePoints);
  EXPECT_EQ(reply.failures.size(), 2);
}

TEST_F(LineTest, APointThatKeepsMigratingIsAlwaysReadExactlyOnce) {
  std::future<void> upserts = std::async(std::launch::async, [&] {
    Client writer = cluster_.Connect();
    for (int i = 1; i <= 100; ++i)
      Must(Upsert(writer, "c", {{0, i % 2 == 0 ? 9000.0F : -9000.0F}}));
  });
  while (upserts.wait_for(std::chrono::seconds(0)) != std::future_status::ready) {
    ASSERT_EQ(Must(client().CountPoints("c")), kLinePoints);
    ASSERT_EQ(Must(Get(client(), "c", {0})).size(), 1);
  }
  upserts.get();
  EXPECT_EQ(IdsOf(Must(Nearest(client(), Near("c", 9000)))).at(0), Id(0));
  EXPECT_EQ(IdsOf(Must(Nearest(client(), Near("c", -9000)))).at(0), Id(1));
}

TEST_F(LineTest, ACrashDuringAMigrationLeavesThePointInOneShard) {
  for (const float value : {1599.5F, 0.5F}) {
    cluster_.RestartCoordinator({.crash_at = "coordinator-migrating-points"});
    EXPECT_FALSE(Upsert(client(), "c", {{0, value}}).ok());
    EXPECT_EQ(cluster_.coordinator().process().Wait(), 128 + SIGKILL);
    cluster_.Heal();
    EXPECT_EQ(Must(client().CountPoints("c")), kLinePoints);
    EXPECT_EQ(Must(Get(client(), "c", {0})), (Points{{0, value}}));
  }
}

TEST_F(LineTest, PointsGoByTheirIdsUntilThereAreEnoughThatDiffer) {
  Points alike = Line(kLinePoints);
  for (Point& point : alike) point.value = 1;
  Must(ImportPoints(client(), "c", LineConfig(4), alike));
  Must(ImportPoints(client(), "few", LineConfig(4), Line(20)));
  for (const char* name : {"c", "few"}) {
    const api::CollectionInfo info = Must(client().DescribeCollection(name));
    EXPECT_EQ(info.config.partitioning, api::Partitioning::SIMILARITY);
    EXPECT_EQ(info.centroids, 0);
  }
  EXPECT_TRUE(AllPoints(client(), "c") == alike);
}

}  // namespace
}  // namespace gorgeous::test
