#include <gmock/gmock.h>

#include <csignal>
#include <random>
#include <thread>

#include "tests/cluster/cluster.h"

namespace gorgeous::test {
namespace {

using namespace std::chrono_literals;

constexpr Space kJobSpace{.dimension = 8};
constexpr int kShards = 3;  // On two nodes, so that one of them has two.
constexpr std::int64_t kRows = 60;

class JobsTest : public testing::Test {
 protected:
  Client& client() { return cluster_.client(); }

  // Expects that a search finds exactly the ids below `points`.
  void ExpectPoints(const std::string& name, std::int64_t points) {
    EXPECT_EQ(Must(client().CountPoints(name)), points);
    api::SearchRequest request = Query(name, std::span(rows_).first(8), 8);
    request.__set_k(10000);
    request.__set_exact(true);
    const Hits hits = HitsOf(Must(client().Search(request)))[0];
    EXPECT_EQ(std::ssize(hits), points);
    for (const Hit& hit : hits) ASSERT_LT(hit.id, points);
    EXPECT_EQ(Must(client().ClusterStatus()).unavailable_shards, 0);
  }

  api::Job AwaitLastJob() {
    return Must(client().GetJob(Must(client().ListJobs()).back().id, 60s));
  }

  void AwaitFiles(std::size_t count) {
    Await("no stray file is left", [&] { return cluster_.Files().size() == count; });
  }

  Cluster cluster_{2};
  const api::CollectionConfig config_ = Config(kJobSpace, kShards);
  const std::vector<float> rows_ = MakeVectors(kJobSpace, kRows, 1);
};

TEST_F(JobsTest, ALaterImportAddsReplacesAndNumbersOn) {
  const api::CollectionConfig config = Config({1}, kShards);
  using Values = std::vector<float>;
  Must(client().CreateCollection("c", config));
  EXPECT_TRUE(HitsOf(Must(client().Search(Query("c", Values{0}, 1))))[0].empty());
  Must(Import(client(), "c", config, Values{1, 2}));
  Must(Import(client(), "c", config, Values{9, 3, 4}, {1, 50, 1}));
  Must(Import(client(), "c", config, Values{5}));
  Must(Import(client(), "c", config, {}));
  const Hits expected = {{0, 1}, {50, 9}, {1, 16}, {51, 25}};
  EXPECT_TRUE(HitsOf(Must(client().Search(Query("c", Values{0}, 1))))[0] == expected);
  EXPECT_EQ(Must(client().CountPoints("c")), 4);
  EXPECT_EQ(Must(client().ListJobs("c")).at(1).rows, 3);
}

TEST_F(JobsTest, CancelAndDropUndoARunningJob) {
  Must(Import(client(), "c", config_, rows_));
  const std::vector<std::string> files = cluster_.Files();
  const std::int64_t idle = Must(BeginImport(client(), "c", config_));
  EXPECT_EQ(Must(client().GetJob(idle, 20ms)).state, api::JobState::RUNNING);
  EXPECT_TRUE(Fails(client().Rebuild(RebuildOf("c")), Code::kFailedPrecondition, "busy"));
  EXPECT_EQ(Must(client().CancelJob(idle)).state, api::JobState::CANCELLED);

  // These take far longer to build than the next call takes to arrive.
  const std::vector<float> many = MakeVectors(kJobSpace, 100'000, 2);
  const std::int64_t building = Must(StartImport(client(), "c", config_, many));
  EXPECT_EQ(Must(client().CancelJob(building)).state, api::JobState::CANCELLED);
  EXPECT_EQ(cluster_.Files(), files);
  ExpectPoints("c", kRows);

  for (const char* name : {"c", "new"}) {
    const std::int64_t job = Must(StartImport(client(), name, config_, many));
    Must(client().DropCollection(name));
    EXPECT_TRUE(Fails(client().WaitForJob(job), Code::kCancelled, ""));
  }
  EXPECT_TRUE(Must(client().ListCollections()).empty());
  EXPECT_TRUE(cluster_.Files().empty());
}

TEST_F(JobsTest, ADropReachesANodeThatWasAwayAndSparesTheNextOfThatName) {
  Must(Import(client(), "c", config_, rows_));
  cluster_.node(0).process().Kill();
  Must(client().DropCollection("c"));
  cluster_.RestartCoordinator();
  Must(Import(client(), "c", config_, rows_));
  cluster_.Heal();
  EXPECT_EQ(cluster_.Files().size(), kShards);
  ExpectPoints("c", kRows);
}

TEST_F(JobsTest, ADropThatIsKilledHalfwayIsFinished) {
  Must(Import(client(), "c", config_, rows_));
  cluster_.RestartNode(cluster_.node(0), {.crash_at = "node-dropping"});
  cluster_.RestartCoordinator({.crash_at = "coordinator-dropped"});
  EXPECT_FALSE(client().DropCollection("c").ok());
  cluster_.RestartCoordinator();
  EXPECT_EQ(cluster_.node(0).process().Wait(), 128 + SIGKILL);
  cluster_.Heal();
  EXPECT_TRUE(Must(client().ListCollections()).empty());
  EXPECT_TRUE(cluster_.Files().empty());
}

TEST_F(JobsTest, AnImportIsAllOrNothingUnderKillsAtRandomMoments) {
  Must(Import(client(), "c", config_, rows_));
  std::int64_t points = kRows;
  std::mt19937 random(1);
  for (int round = 0; round < 12; ++round) {
    Must(StartImport(client(), "c", config_, rows_));
    std::this_thread::sleep_for(std::chrono::microseconds(random() % 40'000));
    if (round % 3 != 0) cluster_.coordinator().process().Kill();
    if (round % 3 != 1) cluster_.node(round % 2).process().Kill();
    cluster_.Heal();
    if (AwaitLastJob().state == api::JobState::SUCCEEDED) points += kRows;
    ExpectPoints("c", points);
    AwaitFiles(kShards);
  }
}

struct Crash {
  std::string point;
  bool commits;  // Whether the job is past its commit by then.
  bool in_rebuild = true;
  bool in_first_import = true;
};

void PrintTo(const Crash& crash, std::ostream* out) { *out << crash.point; }

class CrashTest : public JobsTest, public testing::WithParamInterface<Crash> {
 protected:
  // Has a server die during the job that `start` starts, and brings it back.
  void CrashDuring(const std::function<void()>& start) {
    const ProcessOptions armed{.crash_at = GetParam().point};
    const bool in_node = GetParam().point.starts_with("node");
    if (in_node) {
      cluster_.RestartNode(cluster_.node(0), armed);
    } else {
      cluster_.RestartCoordinator(armed);
    }
    Process& victim = (in_node ? cluster_.node(0) : cluster_.coordinator()).process();
    start();
    Await("the server crashes", [&] { return !victim.running(); });
    ASSERT_EQ(victim.Wait(), 128 + SIGKILL);
    if (in_node) AwaitLastJob();  // So that the job ends while the node is away.
    cluster_.Heal();
    EXPECT_EQ(AwaitLastJob().state,
              GetParam().commits ? api::JobState::SUCCEEDED : api::JobState::FAILED);
  }

  void CrashDuringImport(const std::string& name) {
    CrashDuring([&] { static_cast<void>(StartImport(client(), name, config_, rows_)); });
  }
};

INSTANTIATE_TEST_SUITE_P(
    At, CrashTest,
    testing::Values(Crash{.point = "coordinator-receiving", .commits = false, .in_rebuild = false},
                    Crash{.point = "node-staged", .commits = false, .in_rebuild = false},
                    Crash{.point = "node-segment-written", .commits = false},
                    Crash{.point = "node-ids-recorded", .commits = false},
                    Crash{.point = "node-adopting", .commits = false},
                    Crash{.point = "node-prepared", .commits = false},
                    Crash{.point = "coordinator-before-commit", .commits = false},
                    Crash{.point = "coordinator-committed", .commits = true},
                    Crash{.point = "node-swapped", .commits = true, .in_first_import = false}));

TEST_P(CrashTest, JobsAreAllOrNothing) {
  const bool commits = GetParam().commits;
  if (GetParam().in_first_import) {
    CrashDuringImport("first");
    if (commits) {
      ExpectPoints("first", kRows);
      Must(client().DropCollection("first"));
    }
    EXPECT_TRUE(Must(client().ListCollections()).empty());
    EXPECT_TRUE(cluster_.Files().empty());
  }

  Must(Import(client(), "c", config_, rows_));
  std::vector<std::string> files = cluster_.Files();
  const auto expect_outcome = [&] {
    ExpectPoints("c", commits ? 2 * kRows : kRows);
    // After a restart the old replicas go only once the new ones are seen to serve.
    Await("one generation is left", [&] { return cluster_.Files().size() == kShards; });
    EXPECT_EQ(std::exchange(files, cluster_.Files()) != cluster_.Files(), commits);
  };
  CrashDuringImport("c");
  expect_outcome();
  if (!GetParam().in_rebuild) return;
  CrashDuring([&] { static_cast<void>(client().Rebuild(RebuildOf("c"))); });
  expect_outcome();
}

TEST_F(JobsTest, ARebuildKilledInsideTheIndexBuildLeavesTheOldIndex) {
  Must(Import(client(), "c", Config(kJobSpace, 1), MakeVectors(kJobSpace, 1000, 2)));
  const std::vector<std::string> files = cluster_.Files();
  cluster_.RestartNode(cluster_.NodeOfShard("c", 0), {.crash_at = "node-building"});
  EXPECT_TRUE(Fails(Rebuild(client(), RebuildOf("c")), Code::kUnavailable, "shard 0"));
  cluster_.AwaitLiveNodes();
  cluster_.Heal();
  EXPECT_EQ(cluster_.Files(), files);
  ExpectPoints("c", 1000);
}

}  // namespace
}  // namespace gorgeous::test
