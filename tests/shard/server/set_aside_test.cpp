// Data that an operator has given up stays in set-aside/, as a folder on which a node can start.

#include <gmock/gmock.h>
#include <sys/stat.h>

#include <fstream>

#include "common/base/folder.h"
#include "tests/shard/server/node_fixture.h"

namespace gorgeous::test {
namespace {

class SetAsideTest : public testing::Test, public TestNode {
 protected:
  // Leaves points 1 to 10 in a segment, and point 11 in RocksDB's log.
  SetAsideTest() {
    options_.store.memtable_bytes = 1024;
    RestartAndJoin();
    Must(Append(Writes(1, 10)));
    Await([&] { return NextReport().replicas.at(0).segments == 1; });
    Must(Append(Writes(11, 11)));
  }

  std::vector<std::filesystem::path> Kept() const {
    return Must(ListFolder(folder_ / "set-aside"));
  }

  bool Warns() {
    return testing::Value(NextReport().warnings,
                          testing::Contains(testing::HasSubstr("set-aside")));
  }

  // Moves the node to the one folder that is set aside.
  void ExpectAllPointsKept() {
    ASSERT_EQ(Kept().size(), 1);
    options_.data_folder = Kept()[0];
    const std::int64_t node_id = envelope_.node_id;
    envelope_.term = 9;
    RestartAndJoin();
    EXPECT_EQ(envelope_.node_id, node_id);
    EXPECT_TRUE(Must(Activate(At(11))).active);
    EXPECT_EQ(Must(Count()), 11);
    ExpectSound();
  }

  void ExpectSound() {
    const auto check = Must(Call<api::CheckServerReply>("checkNode", internal::CheckNodeRequest()));
    EXPECT_THAT(check.problems, testing::IsEmpty());
    EXPECT_THAT(check.repairs, testing::IsEmpty());
  }
};

TEST_F(SetAsideTest, ADeletionKeepsItsReplicaFirst) {
  Must(Delete(true));
  Must(Delete(true));
  EXPECT_EQ(Position(), At(0));
  EXPECT_TRUE(Must(ListFolder(folder_ / "segments")).empty());
  Await([&] { return Warns(); });
  ExpectSound();
  RestartAndJoin();
  ExpectAllPointsKept();
}

TEST_F(SetAsideTest, ACopyKeepsTheReplicaAsItWasWhileItGoesOnServing) {
  internal::CopyAsideRequest request;
  request.collection_id = kCollection;
  request.version = Writes(12, 12).version;
  EXPECT_TRUE(Fails(Call<internal::CopyAsideReply>("copyAside", request), Code::kUnavailable,
                    "not active"));
  Must(Activate(At(11)));
  Must(Call<internal::CopyAsideReply>("copyAside", request));
  Must(Append(Writes(12, 12)));
  EXPECT_EQ(Position(), At(12));
  ExpectAllPointsKept();
}

TEST_F(SetAsideTest, ASlowDeletionDelaysNoNewSessionAndLeavesItsWorkAlone) {
  // The node reads what each folder holds, so a pipe in that place stalls it.
  Must(MakeFolder(folder_ / "set-aside/1"));
  const std::string contents = folder_ / "set-aside/1/contents";
  ASSERT_EQ(mkfifo(contents.c_str(), 0600), 0);
  internal::DeleteReplicasRequest request;
  request.serial = 1;
  request.deletions.resize(2);
  for (internal::ReplicaDeletion& order : request.deletions) order.collection_id = kCollection;
  request.deletions[0].set_aside = true;
  auto deleted = Start<internal::DeleteReplicasReply>("deleteReplicas", request);
  std::ofstream stall(contents);

  Join({.term = 2, .registration = envelope_.registration});
  internal::BeginBuildRequest begin;
  begin.generation = 3;
  begin.collection_id = kCollection;
  begin.config = Config();
  Must(Call<internal::BeginBuildReply>("beginBuild", begin));
  stall.close();

  EXPECT_TRUE(Fails(deleted.get(), Code::kUnavailable, "follows a newer coordinator"));
  EXPECT_EQ(Position(), At(11));
  internal::GetBuildRequest progress;
  progress.generation = 3;
  EXPECT_TRUE(IsOk(Call<internal::GetBuildReply>("getBuild", progress)));
  internal::AppendRequest other_shard = Writes(1, 1);
  other_shard.version.shard = 1;
  EXPECT_TRUE(IsOk(Append(other_shard)));
}

TEST_F(SetAsideTest, NothingIsDeletedOrForgottenIfThatFails) {
  Join({.term = 5, .registration = 2});
  StoreCatalog(VersionOf(5, 3));
  std::ofstream(folder_ / "set-aside") << "A file is in the folder's way.";
  EXPECT_THAT(Delete(true).message(), testing::HasSubstr("cannot set its data aside"));
  EXPECT_EQ(Position(), At(11));

  const Offer offer{.term = 2, .registration = 3, .set_aside = true};
  Propose(offer);
  const internal::HeartbeatRequest heartbeat = NextHeartbeat();
  EXPECT_EQ(heartbeat.registration, 0);
  EXPECT_EQ(heartbeat.highest_term, 5);
  EXPECT_EQ(heartbeat.catalog, VersionOf(5, 3));
  EXPECT_THAT(Readyz(), testing::HasSubstr("cannot set its data aside"));

  std::filesystem::remove(folder_ / "set-aside");
  Join(offer);
  ExpectAllPointsKept();
}

TEST_F(SetAsideTest, ANodeOfAGivenUpHistoryKeepsAllAndJoinsALowerTerm) {
  Join({.term = 5, .registration = 2});
  StoreCatalog(VersionOf(5, 3));
  Join({.term = 2, .registration = 3, .set_aside = true});
  EXPECT_EQ(Position(), At(11));

  // The coordinator has not heard of it before the node's crash, and asks again.
  Restart();
  Join({.term = 2, .registration = 4, .set_aside = true});
  const internal::HeartbeatRequest heartbeat = NextHeartbeat();
  EXPECT_EQ(heartbeat.highest_term, 2);
  EXPECT_EQ(heartbeat.catalog, VersionOf(0, 0));
  Must(Delete(true));
  ExpectAllPointsKept();
  EXPECT_EQ(NextHeartbeat().catalog, VersionOf(5, 3));
}

TEST_F(SetAsideTest, LaterWritesGetAFolderOfTheirOwnAndTheWarningGoesWithTheLast) {
  Join({.registration = 3, .set_aside = true});
  Must(Append(Writes(12, 12)));
  Must(MakeFolder(folder_ / "set-aside.draft/meta/left-by-a-crash"));
  Must(Delete(true));
  EXPECT_EQ(Kept().size(), 2);
  EXPECT_FALSE(PathExists(folder_ / "set-aside.draft"));
  Await([&] { return Warns(); });
  for (const std::filesystem::path& folder : Kept()) Must(RemoveFolder(folder));
  Await([&] { return !Warns(); });
}

}  // namespace
}  // namespace gorgeous::test
