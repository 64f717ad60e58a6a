// Which coordinator a node obeys, and what it says when it obeys none.

#include "shard/server/session.h"

#include <gmock/gmock.h>
#include <xxhash.h>

#include "tests/shard/server/node_fixture.h"

namespace gorgeous::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;

class SessionTest : public testing::Test, public TestNode {
 protected:
  template <typename Request>
  void ExpectRefused(const char* method, std::string_view reason) {
    // No reply is to be decoded, so any type does.
    EXPECT_TRUE(
        Fails(Call<internal::CloseSnapshotReply>(method, Request()), Code::kUnavailable, reason))
        << method;
  }

  void ExpectAllRefused(std::string_view reason) {
    ExpectRefused<internal::SearchShardsRequest>("searchShards", reason);
    ExpectRefused<internal::AppendRequest>("append", reason);
    ExpectRefused<internal::ReadLogRequest>("readLog", reason);
    ExpectRefused<internal::ReadPointsRequest>("readPoints", reason);
    ExpectRefused<internal::ListKeysRequest>("listKeys", reason);
    ExpectRefused<internal::CountShardsRequest>("countShards", reason);
    ExpectRefused<internal::OpenSnapshotRequest>("openSnapshot", reason);
    ExpectRefused<internal::ReadSnapshotRequest>("readSnapshot", reason);
    ExpectRefused<internal::CloseSnapshotRequest>("closeSnapshot", reason);
    ExpectRefused<internal::CheckSnapshotRequest>("checkSnapshot", reason);
    ExpectRefused<internal::CheckNodeRequest>("checkNode", reason);
    ExpectRefused<internal::CopyReplicaRequest>("copyReplica", reason);
    ExpectRefused<internal::BeginBuildRequest>("beginBuild", reason);
    ExpectRefused<internal::StageRowsRequest>("stageRows", reason);
    ExpectRefused<internal::StartBuildRequest>("startBuild", reason);
    ExpectRefused<internal::GetBuildRequest>("getBuild", reason);
    ExpectRefused<internal::TakeRowsRequest>("takeRows", reason);
    ExpectRefused<internal::DeleteReplicasRequest>("deleteReplicas", reason);
    ExpectRefused<internal::CopyAsideRequest>("copyAside", reason);
    ExpectRefused<internal::StoreCatalogRequest>("storeCatalog", reason);
  }

  Result<internal::ReadCatalogReply> ReadCatalog() {
    return Call<internal::ReadCatalogReply>("readCatalog", internal::ReadCatalogRequest());
  }

  void AwaitReadyz(const std::string& status, const std::string& text) {
    Await([&] { return testing::Value(Readyz(), AllOf(HasSubstr(status), HasSubstr(text))); });
  }
};

TEST_F(SessionTest, OnlyRequestsOfTheSessionAreServed) {
  Join({.term = 5, .registration = 8});
  const internal::Envelope valid = envelope_;
  envelope_.term = 4;
  ExpectAllRefused("follows a newer coordinator");
  envelope_.term = 6;
  ExpectAllRefused("has not joined the coordinator");
  envelope_ = valid;
  envelope_.registration = 1;
  ExpectAllRefused("another run or another copy");
  EXPECT_TRUE(IsOk(ReadCatalog()));
  envelope_ = valid;
  envelope_.node_id ^= 1;
  ExpectAllRefused("now belongs to node");
  EXPECT_TRUE(Fails(ReadCatalog(), Code::kUnavailable, "now belongs to node"));

  // The request of term 6 has not locked this coordinator out.
  envelope_ = valid;
  EXPECT_EQ(NextHeartbeat().highest_term, 5);
  EXPECT_EQ(Must(Append(Writes(1, 1))).position, At(1));
}

TEST_F(SessionTest, ALowerTermIsNeverJoinedEvenAfterARestart) {
  Join({.term = 5});
  Propose({.term = 4, .registration = 2});
  EXPECT_TRUE(IsOk(Append(Writes(1, 1))));
  Restart();
  AwaitReadyz("503", "has joined a newer coordinator");
  const internal::HeartbeatRequest heartbeat = NextHeartbeat();
  EXPECT_EQ(heartbeat.highest_term, 5);
  EXPECT_EQ(heartbeat.term, 0);
  ExpectAllRefused("has not joined a coordinator");
  envelope_.term = envelope_.registration = 0;
  ExpectAllRefused("has not joined a coordinator");
}

TEST_F(SessionTest, AReplyWithoutARegistrationOrOfAnotherClusterChangesNothing) {
  Must(Activate(At(0)));
  for (const Offer& offer : {Offer{.term = 9, .registration = 0},
                             Offer{.term = 9, .registration = 2, .cluster_id = 43}}) {
    Propose(offer);
    EXPECT_EQ(NextHeartbeat().highest_term, 1);
    EXPECT_EQ(Must(Count()), 0);
  }
  AwaitReadyz("503", "belongs to cluster");
}

TEST_F(SessionTest, ARefusedNodeSaysWhyOffersItsCatalogAndJoinsLater) {
  StoreCatalog(VersionOf(1, 3));
  Propose({.refusal = {Code::kFailedPrecondition, "the catalog is outdated"}});
  Restart();
  AwaitReadyz("503", "the catalog is outdated");
  EXPECT_EQ(NextHeartbeat().catalog, VersionOf(1, 3));
  EXPECT_EQ(Must(ReadCatalog()).records.size(), 1);
  Join({.term = 2, .registration = 2});
  AwaitReadyz("200", "ready");
}

TEST_F(SessionTest, ReadyzFollowsTheCoordinator) {
  AwaitReadyz("200", "ready");
  Propose({.not_ready = "2 replicas are catching up"});
  AwaitReadyz("503", "2 replicas are catching up");
  Propose({});
  AwaitReadyz("200", "ready");
  Propose({.refusal = {Code::kUnavailable, "it is stopping"}});
  AwaitReadyz("503", "no coordinator has accepted this node");
}

TEST_F(SessionTest, ACopyOfAnEndedSessionIsNotInstalled) {
  Must(Append(Writes(1, 2)));
  internal::CopyReplicaRequest request;
  request.collection_id = kCollection;
  request.config = Config();
  request.source_address = coordinator_address();
  const auto poll = [&] { return Call<internal::CopyReplicaReply>("copyReplica", request); };
  Must(poll());
  Must(poll());
  const rpc::Call last_read = NextSnapshotRead();
  Join({.term = 2});
  internal::ReadSnapshotReply no_points;
  no_points.bytes = std::string(1, '\0');
  no_points.checksum = static_cast<std::int64_t>(XXH3_64bits(no_points.bytes.data(), 1));
  last_read.Reply(no_points);
  Await([&] { return !poll().ok(); });
  EXPECT_EQ(Position(), At(2));
}

TEST_F(SessionTest, ABuildOfAnEndedSessionIsGivenUp) {
  internal::BeginBuildRequest begin;
  begin.generation = 3;
  begin.collection_id = kCollection;
  begin.config = Config();
  Must(Call<internal::BeginBuildReply>("beginBuild", begin));
  Join({.term = 2});
  internal::StartBuildRequest start;
  start.generation = 3;
  EXPECT_TRUE(Fails(Call<internal::StartBuildReply>("startBuild", start), Code::kUnavailable,
                    "given up the build"));
}

TEST(Session, EndRefusesAtOnceButWaitsForWhatWasAdmitted) {
  node::Session session(3);
  session.Begin({1, 2});
  internal::Envelope envelope;
  envelope.node_id = 3;
  envelope.term = 1;
  envelope.registration = 2;
  node::Session::Admission admission = Must(session.Admit(envelope));
  std::future<void> ended = std::async(std::launch::async, [&] { session.End(); });
  Await([&] { return !session.Admit(envelope).ok(); });
  EXPECT_EQ(ended.wait_for(std::chrono::milliseconds(20)), std::future_status::timeout);
  admission.reset();
  ended.get();
}

}  // namespace
}  // namespace gorgeous::test
