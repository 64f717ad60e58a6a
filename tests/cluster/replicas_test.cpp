#include <gmock/gmock.h>

#include <csignal>
#include <filesystem>

#include "tests/cluster/traffic.h"

namespace gorgeous::test {
namespace {

using testing::Contains;
using testing::HasSubstr;
using testing::IsEmpty;

constexpr int kReplicaPoints = 400;

class ReplicasTest : public testing::Test {
 protected:
  Client& client() { return cluster_.client(); }

  void Load(int shards, int replicas) {
    Must(ImportPoints(client(), "c", Replicated(shards, replicas), Line(kReplicaPoints)));
  }

  void ExpectHealed(const Points& expected) {
    cluster_.AwaitInSync();
    EXPECT_THAT(cluster_.Problems("c"), IsEmpty());
    EXPECT_TRUE(AllPoints(client(), "c") == expected);
  }

  Cluster cluster_{3};
};

TEST_F(ReplicasTest, ASegmentIsBuiltOnceAndCopiedToOtherNodes) {
  EXPECT_TRUE(Fails(client().CreateCollection("c", Replicated(1, 4)), Code::kFailedPrecondition,
                    "4 replicas need as many live nodes"));
  Load(1, 3);
  const std::vector<std::string> files = cluster_.Files();
  ASSERT_EQ(files.size(), 3);
  // Each build salts its file's checksums at random.
  EXPECT_TRUE(ReadFile(files[0]) == ReadFile(files[1]) && ReadFile(files[0]) == ReadFile(files[2]));
  ExpectHealed(Line(kReplicaPoints));
}

TEST_F(ReplicasTest, PointsThatWereDeletedWhileAReplicaWasStoppedStayDeleted) {
  Load(1, 2);
  Server& stopped = cluster_.NodeOfShard("c", 0, 0);
  Server& other = cluster_.NodeOfShard("c", 0, 1);
  stopped.process().Kill();
  EXPECT_EQ(Must(Delete(client(), "c", {0, 1})), 2);
  EXPECT_THAT(cluster_.Problems("c"), Contains(HasSubstr("out of sync")));

  // Alone, it would bring them back.
  other.process().Kill();
  cluster_.RestartNode(stopped);
  EXPECT_TRUE(Fails(Nearest(client(), Near("c", 0)), Code::kUnavailable, "shard 0"));
  EXPECT_FALSE(Upsert(client(), "c", {{0, 0}}).ok());
  api::SearchRequest partial = Near("c", 0);
  partial.__set_allow_partial(true);
  const api::QueryResult nothing = Must(client().Search(partial)).results.at(0);
  EXPECT_TRUE(nothing.is_partial && nothing.hits.empty());

  cluster_.Heal();
  cluster_.AwaitInSync();
  other.process().Kill();
  EXPECT_EQ(IdsOf(Must(Nearest(client(), Near("c", 0)))).at(0), Id(2));
}

TEST_F(ReplicasTest, OneOfThreeThatRestartsDuringUpsertsCatchesUpFromTheLog) {
  Load(1, 3);
  Traffic traffic(cluster_, "c", kReplicaPoints);
  cluster_.node(0).process().Kill();
  traffic.AwaitProgress();
  EXPECT_EQ(Must(client().ClusterStatus()).degraded_shards, 1);
  const std::size_t logged = cluster_.node(0).log().size();
  cluster_.Heal();
  cluster_.AwaitInSync();
  EXPECT_TRUE(IsOk(traffic.Stop()));
  ExpectHealed(traffic.Expected());
  EXPECT_EQ(cluster_.node(0).log().find("copy from", logged), std::string::npos);
  cluster_.node(1).process().Kill();
  cluster_.node(2).process().Kill();
  EXPECT_TRUE(AllPoints(client(), "c") == traffic.Expected());
}

TEST_F(ReplicasTest, AFrozenNodeFailsNoSearchAndHoldsUpNoWriteForGood) {
  Load(3, 2);
  Traffic traffic(cluster_, "c", kReplicaPoints);
  cluster_.node(0).process().Signal(SIGSTOP);
  traffic.AwaitProgress();
  cluster_.node(0).process().Signal(SIGCONT);
  EXPECT_TRUE(IsOk(traffic.Stop()));
  ExpectHealed(traffic.Expected());
}

TEST_F(ReplicasTest, ANodeThatStaysAwayIsReplacedAndLosesItsReplicasOnItsReturn) {
  Load(3, 2);
  cluster_.RestartCoordinator({.flags = {"--replace-after=1s"}});
  cluster_.node(0).process().Kill();
  cluster_.AwaitLiveNodes();
  ExpectHealed(Line(kReplicaPoints));
  cluster_.Heal();
  EXPECT_TRUE(std::filesystem::is_empty(cluster_.node(0).folder() + "/segments"));
}

TEST_F(ReplicasTest, ADamagedReplicaIsCopiedAgain) {
  Load(1, 3);
  cluster_.node(0).process().Kill();
  std::filesystem::resize_file(cluster_.Files()[0], 1000);
  cluster_.Heal();
  ExpectHealed(Line(kReplicaPoints));
}

TEST_F(ReplicasTest, ADataFolderFromAnOldCopyNeverWinsOverANewerOne) {
  namespace fs = std::filesystem;
  Load(1, 2);
  Server& restored = cluster_.NodeOfShard("c", 0, 0);
  Server& other = cluster_.NodeOfShard("c", 0, 1);
  const TempDir backup;
  restored.process().Kill();
  fs::copy(restored.folder(), backup / "old", fs::copy_options::recursive);
  cluster_.Heal();
  Must(Delete(client(), "c", {kReplicaPoints - 1}));
  cluster_.AwaitInSync();

  restored.process().Kill();
  other.process().Kill();
  fs::remove_all(restored.folder());
  fs::rename(backup / "old", restored.folder());
  cluster_.RestartNode(restored);
  for (int tries = 0; tries < 2; ++tries) EXPECT_FALSE(Upsert(client(), "c", {{0, 0}}).ok());
  cluster_.Heal();
  ExpectHealed(Line(kReplicaPoints - 1));
}

TEST_F(ReplicasTest, AWriteThatReachedOnlyOneReplicaIsReconciledByTheNextCoordinator) {
  Load(1, 2);
  // A coordinator that is still reconciling the logs may find the node dead, and so reach its crash
  // point, before it sends the write.
  for (int tries = 0; tries < 5 && AllPoints(client(), "c").size() == kReplicaPoints; ++tries) {
    cluster_.RestartCoordinator({.crash_at = "coordinator-shrinking"});
    ExpectHealed(Line(kReplicaPoints));
    cluster_.NodeOfShard("c", 0).process().Kill();
    EXPECT_FALSE(Delete(client(), "c", {kReplicaPoints - 1}).ok());
    EXPECT_EQ(cluster_.coordinator().process().Wait(), 128 + SIGKILL);
    cluster_.Heal();
    cluster_.AwaitInSync();
    EXPECT_THAT(cluster_.Problems("c"), IsEmpty());
  }
  ExpectHealed(Line(kReplicaPoints - 1));
}

TEST_F(ReplicasTest, AJobGoesOnWithoutANodeWhoseReplicasThenCatchUp) {
  Load(3, 2);
  cluster_.node(0).process().Kill();
  cluster_.AwaitLiveNodes();
  Must(ImportPoints(client(), "c", Replicated(3, 2), Line(2 * kReplicaPoints)));
  cluster_.Heal();
  ExpectHealed(Line(2 * kReplicaPoints));
  EXPECT_EQ(cluster_.Files().size(), 6);
}

}  // namespace
}  // namespace gorgeous::test
