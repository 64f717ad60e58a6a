// A replica answers reads only while the coordinator vouches for it.

#include <gmock/gmock.h>

#include "tests/shard/server/node_fixture.h"

namespace gorgeous::test {
namespace {

class ActivationTest : public testing::Test, public TestNode {
 protected:
  Result<internal::BeginBuildReply> BeginRebuild() {
    internal::BeginBuildRequest request;
    request.generation = 3;
    request.collection_id = kCollection;
    request.config = Config();
    request.sources.emplace_back();
    return Call<internal::BeginBuildReply>("beginBuild", request);
  }

  // The outcome of each kind of call that reads shard 0.
  std::vector<Status> Reads() {
    internal::SearchShardsRequest search;
    internal::ReadPointsRequest read;
    internal::ListKeysRequest list;
    internal::OpenSnapshotRequest open;
    search.collection_id = read.collection_id = list.collection_id = open.collection_id =
        kCollection;
    search.shards.emplace_back();
    search.queries.dimension = search.k = list.limit = 1;
    search.queries.data.resize(sizeof(float));
    search.target_recall = 1;
    read.shards.emplace_back();
    list.shards.emplace_back();
    const auto failures = Must(Call<internal::SearchShardsReply>("searchShards", search)).failures;
    return {failures.empty() ? Status() : Status(Code::kUnavailable, failures[0].message),
            Call<internal::ReadPointsReply>("readPoints", read).status(),
            Call<internal::ListKeysReply>("listKeys", list).status(),
            Call<internal::OpenSnapshotReply>("openSnapshot", open).status(),
            Count().status(),
            BeginRebuild().status()};
  }

  void ExpectReadsRefused(std::string_view reason) {
    for (const Status& read : Reads()) EXPECT_TRUE(Fails(read, Code::kUnavailable, reason));
  }

  void ExpectActiveWith(std::int64_t points) {
    for (const Status& read : Reads()) EXPECT_TRUE(IsOk(read));
    EXPECT_EQ(Must(Count()), points);
    EXPECT_TRUE(NextReport().replicas.at(0).active);
  }

  internal::ReadLogReply ReadLog(const internal::Position& after) {
    internal::ReadLogRequest request;
    request.collection_id = kCollection;
    request.after = after;
    return Must(Call<internal::ReadLogReply>("readLog", request));
  }
};

TEST_F(ActivationTest, AnInactiveReplicaTakesWritesAndLendsItsLogButAnswersNoRead) {
  EXPECT_FALSE(Must(Append(Writes(1, 2))).active);
  EXPECT_EQ(ReadLog(At(0)).entries.size(), 2);
  ExpectReadsRefused("not active");
  EXPECT_FALSE(NextReport().replicas.at(0).active);

  internal::Position diverged = At(2);
  ++diverged.stamp;
  for (const internal::Position& other : {At(0), At(1), At(3), diverged}) {
    EXPECT_FALSE(Must(Activate(other)).active);
  }
  internal::AppendRequest request = Writes(3, 3);
  request.__set_activate_at(At(3));
  EXPECT_TRUE(Must(Append(request)).active);
  ExpectActiveWith(3);
}

TEST_F(ActivationTest, ItOutlastsATermButNotARegistrationOrARestart) {
  Must(Append(Writes(1, 2)));
  Must(Activate(At(2)));
  Join({.term = 2});
  ExpectActiveWith(2);
  Join({.term = 2, .registration = 2});
  ExpectReadsRefused("not active");
  EXPECT_FALSE(NextReport().replicas.at(0).active);
  Must(Activate(At(2)));
  RestartAndJoin();
  ExpectReadsRefused("not active");
}

TEST_F(ActivationTest, AMissingReplicaIsEmptyOnlyOnceItIsActive) {
  EXPECT_FALSE(Must(Activate(At(2))).active);
  ExpectReadsRefused("does not hold it");
  EXPECT_TRUE(Must(Activate(At(0))).active);
  ExpectActiveWith(0);

  Join({.registration = 2});
  ExpectReadsRefused("does not hold it");
  EXPECT_TRUE(NextReport().replicas.empty());
  Must(Activate(At(0)));
  Must(Delete(false));
  EXPECT_FALSE(Count().ok());
  Must(Activate(At(0)));
  Must(Append(Writes(1, 1)));
  EXPECT_EQ(Must(Count()), 1);
}

TEST_F(ActivationTest, ABuiltReplicaIsActive) {
  Must(Append(Writes(1, 2)));
  Must(Activate(At(2)));
  Must(BeginRebuild());
  internal::StartBuildRequest start;
  internal::GetBuildRequest get;
  start.generation = get.generation = 3;
  start.orders.emplace_back().__set_shard(0);
  Must(Call<internal::StartBuildReply>("startBuild", start));
  Await([&] { return Must(Call<internal::GetBuildReply>("getBuild", get)).done; });
  EXPECT_EQ(Must(Count(3)), 2);
}

TEST_F(ActivationTest, ACopyHasItsSourcesEpochAndIsInactive) {
  TestNode source;
  source.Join({.term = 4, .registration = 6});
  Must(source.Append(Writes(1, 3, 11)));
  Must(source.Activate(At(3)));
  Must(Append(Writes(1, 1)));
  Must(Activate(At(1)));

  internal::CopyReplicaRequest request;
  request.collection_id = kCollection;
  request.config = Config();
  request.source = source.envelope_;
  request.source_address = source.address();
  Await([&] { return Must(Call<internal::CopyReplicaReply>("copyReplica", request)).done; });
  ExpectReadsRefused("not active");
  RestartAndJoin();
  EXPECT_EQ(Must(Activate(At(3))).position, At(3, 11));
  EXPECT_EQ(Must(Count()), 3);
}

TEST_F(ActivationTest, EpochsAreLoggedFlushedAndNeverCompared) {
  Must(Append(Writes(1, 1, 5)));
  EXPECT_EQ(Must(Append(Writes(2, 2, 8))).position, At(2, 8));
  RestartAndJoin();
  const internal::ReadLogReply log = ReadLog(At(1, 77));
  EXPECT_EQ(log.entries.at(0).previous, At(1, 5));
  EXPECT_EQ(log.entries.at(0).epoch, 8);
  EXPECT_EQ(log.last, At(2, 8));

  options_.store.memtable_bytes = 1;
  RestartAndJoin();
  Await([&] { return NextReport().replicas.at(0).buffered_points == 0; });
  RestartAndJoin();
  EXPECT_EQ(Position(), At(2, 8));
}

}  // namespace
}  // namespace gorgeous::test
