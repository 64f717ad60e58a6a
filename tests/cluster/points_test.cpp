#include "tests/cluster/points.h"

#include <gmock/gmock.h>
#include <sys/syscall.h>

#include <csignal>
#include <filesystem>
#include <future>
#include <limits>

namespace gorgeous::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class PointsTest : public testing::Test {
 protected:
  Client& client() { return cluster_.client(); }

  void KillAndRestartAll() {
    cluster_.coordinator().process().Kill();
    for (int i = 0; i < 2; ++i) cluster_.node(i).process().Kill();
    cluster_.Heal();
  }

  static Points Numbered(std::int64_t count) {
    Points points;
    for (std::int64_t i = 0; i < count; ++i) {
      points.push_back({i, static_cast<float>(i), fmt::format(R"({{"n":{}}})", i)});
    }
    return points;
  }

  Cluster cluster_{2};
  const api::CollectionConfig config_ = LineConfig(3);  // So that one node has two shards.
};

TEST_F(PointsTest, FivePointsLessTwoAreThreeHits) {
  Must(client().CreateCollection("written", config_));
  Must(Upsert(client(), "written", Numbered(5)));
  Must(ImportPoints(client(), "imported", config_, Numbered(5)));
  for (const char* name : {"written", "imported"}) {
    EXPECT_EQ(Must(Delete(client(), name, {1, 3, 3, 99})), 2);
    EXPECT_EQ(Must(Nearest(client(), Near(name, 0))), (Points{{0, 0}, {2, 4}, {4, 16}}));
    EXPECT_EQ(Must(client().CountPoints(name)), 3);
    EXPECT_EQ(Must(Delete(client(), name, {1, 3})), 0);
  }
}

TEST_F(PointsTest, AnEmptyCollectionAnswersEveryCall) {
  Must(client().CreateCollection("c", config_));
  Must(Upsert(client(), "c", {}));
  EXPECT_EQ(Must(SetPayloads(client(), "c", {1}, {"{}"})), 0);
  EXPECT_EQ(Must(Delete(client(), "c", {1})), 0);
  EXPECT_EQ(Must(DeleteMatching(client(), "c", FilterOf("n > 0"))), 0);
  EXPECT_THAT(Must(Get(client(), "c", {1})), IsEmpty());
  EXPECT_THAT(Pages(client(), ScrollOf("c", 10)), ElementsAre(IsEmpty()));
  Must(Rebuild(client(), RebuildOf("c")));
  EXPECT_EQ(Must(client().CountPoints("c")), 0);
  EXPECT_THAT(Must(Nearest(client(), Near("c", 0))), IsEmpty());
  EXPECT_EQ(Must(client().ClusterStatus()).unavailable_shards, 0);
}

TEST_F(PointsTest, TheLastWriteOfAnIdStandsThroughKills) {
  constexpr std::int64_t kLowest = std::numeric_limits<std::int64_t>::min();
  constexpr std::int64_t kHighest = std::numeric_limits<std::int64_t>::max();
  Must(ImportPoints(client(), "c", config_, Numbered(3)));
  Must(Upsert(client(), "c", {{0, 7}, {kHighest, 1}, {kLowest, 2}, {kHighest, 3, "{ }"}}));
  EXPECT_EQ(Must(SetPayloads(client(), "c", {1, 2, 50, kLowest},
                             {R"({ "a b": 9007199254740993 })", "", "{}", R"({"x":1})"})),
            3);
  const Points expected = {{kLowest, 2, R"({"x":1})"},
                           {0, 7},
                           {1, 1, R"({"a b":9007199254740993})"},
                           {2, 2},
                           {kHighest, 3, "{}"}};
  EXPECT_EQ(AllPoints(client(), "c"), expected);
  KillAndRestartAll();
  EXPECT_EQ(AllPoints(client(), "c"), expected);
  EXPECT_EQ(Must(Get(client(), "c", {2, 50, kLowest, 2})),
            (Points{expected[3], expected[0], expected[3]}));
}

TEST_F(PointsTest, VectorsComeBackAsWrittenInTheCollectionsType) {
  Must(client().CreateCollection("c", Config({1, ElementType::kUint8, Metric::kCosine}, 2)));
  Must(Upsert(client(), "c", {{1, 'a'}, {2, 'b'}}));
  api::GetPointsRequest get = GetOf("c", {2, 1});
  const api::Vectors vectors = Must(client().GetPoints(get)).vectors;
  EXPECT_EQ(vectors.data, "ba");
  EXPECT_EQ(vectors.element_type, api::ElementType::UINT8);
  get.__set_with_vectors(false);
  EXPECT_FALSE(Must(client().GetPoints(get)).__isset.vectors);
}

TEST_F(PointsTest, StringIdsOrderByTheirBytesHoweverTheyCame) {
  const std::string longest(1024, 'z');
  const api::CollectionConfig config = LineConfig(3, api::IdType::STRING);
  Must(ImportPoints(client(), "c", config, {{"b", 9}, {"é", 1}, {"", 1}, {"b", 1, R"({"x":1})"}}));
  Must(Upsert(client(), "c", {{longest, 1}, {"10", 1}, {"gone", 1}, {"9", 1}}));
  Must(ImportPoints(client(), "c", config, {{"9", 1, "{}"}, {"a", 1}}));
  EXPECT_EQ(Must(Delete(client(), "c", {"gone"})), 1);
  KillAndRestartAll();

  const Points expected = {
      {"", 1}, {"10", 1}, {"9", 1, "{}"}, {"a", 1}, {"b", 1, R"({"x":1})"}, {longest, 1}, {"é", 1}};
  EXPECT_EQ(AllPoints(client(), "c"), expected);
  EXPECT_EQ(Pages(client(), ScrollOf("c", 1)).size(), expected.size());
  EXPECT_EQ(Must(client().DescribeCollection("c")).config.id_type, api::IdType::STRING);
  api::SearchRequest request = Near("c", 0);
  EXPECT_EQ(IdsOf(Must(Nearest(client(), request))), IdsOf(expected));
  request.__set_with_payloads(true);
  EXPECT_EQ(Must(Nearest(client(), request)), expected);
  request.queries = {};
  request.__set_like(ApiId(""));
  EXPECT_EQ(Must(Nearest(client(), request)).at(0), Point({"10", 0}));
}

TEST_F(PointsTest, AScrollPagesByIdAndFilters) {
  const Points points = Numbered(9);
  Must(ImportPoints(client(), "c", config_, {points.begin(), points.begin() + 4}));
  Must(Upsert(client(), "c", {points.begin() + 4, points.end()}));
  api::ScrollPointsRequest request = ScrollOf("c", 3);
  const std::vector<Points> pages = Pages(client(), request);
  ASSERT_EQ(pages.size(), 3);
  EXPECT_EQ(pages[1], Points(points.begin() + 3, points.begin() + 6));

  request.__set_filter(FilterOf("n in [1, 2, 4, 7, 8]"));
  request.__set_after(ApiId(1));
  request.__set_with_vectors(false);
  EXPECT_THAT(Pages(client(), request),
              ElementsAre(Points{{2, 0, R"({"n":2})"}, {4, 0, R"({"n":4})"}, {7, 0, R"({"n":7})"}},
                          Points{{8, 0, R"({"n":8})"}}));
}

TEST_F(PointsTest, PagesShrinkToFitAFrame) {
  Points points = Numbered(280);
  for (Point& point : points) point.payload = R"({"a":")" + std::string(65000, 'a') + "\"}";
  // One node's reply is too large for the first, and only two together for the second.
  for (const int shards : {1, 2}) {
    const std::string name = std::to_string(shards);
    Must(client().CreateCollection(name, LineConfig(shards)));
    Must(Upsert(client(), name, points));
    const std::vector<Points> pages = Pages(client(), ScrollOf(name, 1000));
    ASSERT_EQ(pages.size(), 2);
    EXPECT_EQ(pages[0].size() + pages[1].size(), points.size());
    EXPECT_EQ(pages[1].front(), points[pages[0].size()]);

    api::SearchRequest request = Near(name, 0);
    request.__set_k(280);
    request.__set_with_payloads(true);
    request.__set_allow_partial(true);
    EXPECT_TRUE(Fails(client().Search(request), Code::kLimitExceeded, "frame limit"));
    EXPECT_TRUE(Fails(client().SearchPacked(request), Code::kLimitExceeded, "frame limit"));
  }
}

TEST_F(PointsTest, ACollectionThatOnlyHadUpsertsIsDescribedRebuiltAndImportedInto) {
  api::CollectionConfig config = config_;
  config.__isset.memory = true;
  config.memory.__set_size_bytes(90'000'000);
  Must(client().CreateCollection("c", config));
  Must(Upsert(client(), "c", Numbered(60)));
  Await("the nodes report the points",
        [&] { return Must(client().ListCollections()).at(0).points == 60; });
  for (const api::ShardInfo& shard : Must(client().DescribeCollection("c")).shards) {
    EXPECT_GT(shard.points, 0);
    EXPECT_TRUE(shard.replicas.at(0).serving);
  }

  api::RebuildRequest tight = RebuildOf("c");
  tight.__isset.memory = true;
  tight.memory.__set_size_bytes(59);
  EXPECT_TRUE(Fails(Rebuild(client(), tight), Code::kInvalidArgument, "too small for 60 vectors"));
  Must(Rebuild(client(), RebuildOf("c")));
  EXPECT_EQ(Must(client().ListJobs()).back().rows, 60);
  for (const api::ShardInfo& shard : Must(client().DescribeCollection("c")).shards) {
    EXPECT_EQ(shard.replicas[0].segments, 1);
    EXPECT_EQ(shard.replicas[0].buffered_points, 0);
    EXPECT_EQ(shard.replicas[0].memory.budget_bytes, 90'000'000 * shard.points / 60);
  }

  Must(Upsert(client(), "c", {{500, 1}}));
  Must(Import(client(), "c", config, std::vector<float>{-1}));
  EXPECT_EQ(Must(Get(client(), "c", {500, 501})), (Points{{500, 1}, {501, -1}}));
  EXPECT_EQ(Must(client().CountPoints("c")), 62);
}

TEST(FlushTest, StagesOnDiskWhenFilesInMemoryAreDenied) {
  Cluster cluster(1);
  cluster.RestartNode(cluster.node(0),
                      {.flags = {"--buffer-size=1KiB"}, .denied_call = SYS_memfd_create});
  Must(cluster.client().CreateCollection("c", Config({1}, 1)));
  Must(Upsert(cluster.client(), "c", Line(60)));
  Await("the points are flushed", [&] {
    return Must(cluster.client().DescribeCollection("c")).shards.at(0).replicas.at(0).segments > 0;
  });
  EXPECT_TRUE(AllPoints(cluster.client(), "c") == Line(60));
}

TEST_F(PointsTest, ARebuildAfterAllIsDeletedGivesTheDiskBack) {
  Must(ImportPoints(client(), "c", config_, Numbered(30)));
  EXPECT_EQ(Must(DeleteMatching(client(), "c", FilterOf("n >= 0"))), 30);
  Must(Rebuild(client(), RebuildOf("c")));
  EXPECT_EQ(Must(client().DescribeCollection("c")).points, 0);
  Await("no segment is left", [&] { return cluster_.Files().empty(); });
  Must(Upsert(client(), "c", {{1, 2}}));
  EXPECT_EQ(Must(Nearest(client(), Near("c", 0))), (Points{{1, 4}}));
}

TEST_F(PointsTest, DeletesBeforeAndDuringARebuildStayThroughARestart) {
  constexpr Space kWide{.dimension = 16};
  constexpr std::int64_t kPoints = 3000;
  const std::vector<float> rows = MakeVectors(kWide, kPoints, 1);
  Must(Import(client(), "c", Config(kWide, 2), rows));
  std::int64_t deleted = Must(Delete(client(), "c", {0, 1, 2}));

  const std::int64_t job = Must(client().Rebuild(RebuildOf("c"))).id;
  do {
    deleted += Must(Delete(client(), "c", {deleted}));
  } while (deleted < kPoints / 2 && Must(client().GetJob(job)).state == api::JobState::RUNNING);
  Must(client().WaitForJob(job));

  api::SearchRequest all = Query("c", std::span(rows).first(16), 16);
  all.__set_k(kPoints);
  all.__set_exact(true);
  for (int round = 0; round < 2; ++round) {
    if (round > 0) KillAndRestartAll();
    const Hits hits = HitsOf(Must(client().Search(all)))[0];
    EXPECT_EQ(std::ssize(hits), kPoints - deleted);
    EXPECT_EQ(std::ranges::min(hits, {}, &Hit::id).id, deleted);
    EXPECT_EQ(Must(client().CountPoints("c")), kPoints - deleted);
  }
}

TEST_F(PointsTest, ACollectionTakesNoWritesUntilTheImportThatCreatesItHasSucceeded) {
  const std::int64_t job = Must(BeginImport(client(), "c", config_));
  const Code refused = Code::kFailedPrecondition;
  EXPECT_TRUE(Fails(Upsert(client(), "c", {{1, 1}}), refused, "still running"));
  EXPECT_TRUE(Fails(Delete(client(), "c", {1}), refused, "still running"));
  EXPECT_TRUE(Fails(client().SetAlias("a", "c"), refused, "still running"));
  EXPECT_EQ(Must(client().CountPoints("c")), 0);
  Must(client().FinishImport(job));
  Must(client().WaitForJob(job));

  const std::int64_t later = Must(BeginImport(client(), "c", config_));
  Must(Upsert(client(), "c", {{1, 1}}));
  Must(client().CancelJob(later));
  EXPECT_EQ(AllPoints(client(), "c"), (Points{{1, 1}}));
}

TEST_F(PointsTest, AnUnreachableShardIsNamed) {
  Must(ImportPoints(client(), "c", LineConfig(2), Numbered(20)));
  Server& node = cluster_.NodeOfShard("c", 1);
  node.process().Kill();
  for (const Status& status :
       {Upsert(client(), "c", Numbered(20)), Get(client(), "c", IdsOf(Numbered(20))).status(),
        client().CountPoints("c").status(), client().ScrollPoints(ScrollOf("c", 1)).status(),
        DeleteMatching(client(), "c", FilterOf("n < 0")).status()}) {
    EXPECT_TRUE(Fails(status, Code::kUnavailable, "collection 'c': shard 1, on node"));
    EXPECT_THAT(status.message(), HasSubstr(node.address()));
  }
  cluster_.RestartCoordinator();
  EXPECT_EQ(Must(client().DescribeCollection("c")).points, 20);
}

TEST_F(PointsTest, WritesPastACollectionsLimitAreRefusedWhileOtherCallsAreStillAdmitted) {
  Must(client().CreateCollection("stuck", LineConfig(1)));
  Must(client().CreateCollection("free", LineConfig(1)));
  cluster_.RestartCoordinator({.flags = {"--max-point-calls=1"}});
  Process& node = cluster_.NodeOfShard("stuck", 0).process();
  node.Signal(SIGSTOP);
  api::UpsertPointsRequest hasty = UpsertOf("stuck", {{1, 1}});
  hasty.__set_timeout_ms(1);
  Await("the node is frozen", [&] { return !client().UpsertPoints(hasty).ok(); });
  const auto connect = [&] {
    return Must(Client::Connect(cluster_.coordinator().address(), {.overload_retries = 0}));
  };
  const auto write = [&] {
    Client writer = connect();
    return Upsert(writer, "stuck", {{1, 2}});
  };
  // Whichever of the two comes second is refused.
  std::future<Status> waiting = std::async(std::launch::async, write);
  std::future<Status> refused = std::async(std::launch::async, write);
  Await("a write is refused", [&] {
    std::swap(waiting, refused);
    return refused.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
  });
  EXPECT_TRUE(Fails(refused.get(), Code::kOverloaded, "its limit of 1 writes"));
  Client once = connect();
  EXPECT_TRUE(IsOk(once.CountPoints("free")));
  EXPECT_TRUE(IsOk(Upsert(once, "free", {{1, 1}})));
  node.Signal(SIGCONT);
  EXPECT_TRUE(IsOk(waiting.get()));
  EXPECT_TRUE(IsOk(Upsert(once, "stuck", {{1, 1}})));
}

TEST_F(PointsTest, ACheckFindsDamageAndAMissingNode) {
  Must(ImportPoints(client(), "c", LineConfig(1), Numbered(20)));
  Must(Upsert(client(), "c", {{50, 1}}));
  api::CheckShardRequest check;
  check.collection = "c";
  const api::CheckShardReply intact = Must(client().CheckShard(check));
  EXPECT_THAT(intact.problems, IsEmpty());
  EXPECT_EQ(intact.points, 21);
  EXPECT_GT(intact.verified_bytes, 0);

  Server& node = cluster_.NodeOfShard("c", 0);
  node.process().Kill();
  EXPECT_THAT(Must(client().CheckShard(check)).problems, ElementsAre(HasSubstr(node.address())));
  const std::string damaged = cluster_.Files().at(0);
  std::filesystem::resize_file(damaged, 1000);
  cluster_.Heal();
  EXPECT_THAT(Must(client().CheckShard(check)).problems, testing::Contains(HasSubstr(damaged)));
  check.shard = 1;
  EXPECT_TRUE(Fails(client().CheckShard(check), Code::kNotFound, "no shard 1"));
}

}  // namespace
}  // namespace gorgeous::test
