// Moves, drains, rebalancing and reshards, and writes during builds.

#include <gmock/gmock.h>

#include <csignal>
#include <fstream>
#include <set>

#include "coordinator/catalog/job_edits.h"
#include "coordinator/service/components.h"
#include "tests/cluster/traffic.h"

namespace gorgeous::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

constexpr int kMovedPoints = 600;

api::ReshardRequest ReshardTo(int shards) {
  api::ReshardRequest request;
  request.collection = "c";
  request.__set_shards(shards);
  return request;
}

api::ReshardRequest ReplicasOnly(int replicas) {
  api::ReshardRequest request;
  request.collection = "c";
  request.__set_replicas(replicas);
  return request;
}

class MovesTest : public testing::Test {
 protected:
  Client& client() { return cluster_.client(); }

  void Load(int shards, int replicas) {
    Must(ImportPoints(client(), "c", Replicated(shards, replicas), Line(kMovedPoints)));
  }

  Status Finish(const Result<api::Job>& job) {
    return job.ok() ? client().WaitForJob(job->id).status() : job.status();
  }

  Result<api::Job> Move(const Server& to) {
    api::MoveReplicaRequest request;
    request.collection = "c";
    request.to_node = to.address();
    return client().MoveReplica(request);
  }

  void Rot(const Server& node) {
    for (const std::string& file : cluster_.Files()) {
      if (file.starts_with(node.folder()))
        std::fstream(file, std::ios::in | std::ios::out).seekp(4096 + 16) << "rot";
    }
  }

  // Sorted.
  std::vector<int> ReplicasByNode() {
    std::vector<int> counts;
    for (const api::NodeInfo& node : Must(client().ClusterStatus()).nodes)
      counts.push_back(node.replicas);
    std::ranges::sort(counts);
    return counts;
  }

  void ExpectIntact(const Points& expected) {
    cluster_.AwaitInSync();
    EXPECT_THAT(cluster_.Problems("c"), IsEmpty());
    EXPECT_TRUE(AllPoints(client(), "c") == expected);
    EXPECT_EQ(Must(client().CountPoints("c")), expected.size());
  }

  Cluster cluster_{2};
};

TEST_F(MovesTest, ReshardsDrainsAndRebalancingFailNoSearchAndLoseNoPoint) {
  Load(3, 2);
  cluster_.AddNode();
  Traffic traffic(cluster_, "c", kMovedPoints);
  Must(Finish(client().Reshard(ReshardTo(5))));
  EXPECT_THAT(ReplicasByNode(), ElementsAre(3, 3, 4));
  Must(Finish(client().DrainNode(cluster_.node(0).address())));
  EXPECT_THAT(ReplicasByNode(), ElementsAre(0, 5, 5));
  Must(Finish(client().Rebalance()));
  EXPECT_THAT(ReplicasByNode(), ElementsAre(0, 5, 5));
  Must(client().UndrainNode(cluster_.node(0).address()));
  Must(Finish(client().Rebalance()));
  EXPECT_THAT(ReplicasByNode(), ElementsAre(3, 3, 4));
  Must(Rebuild(client(), RebuildOf("c")));
  api::ReshardRequest fewer = ReshardTo(2);
  fewer.__set_replicas(1);
  fewer.__set_partitioning(api::Partitioning::HASH);
  Must(Finish(client().Reshard(fewer)));
  EXPECT_EQ(Must(client().DescribeCollection("c")).centroids, 0);
  EXPECT_TRUE(IsOk(traffic.Stop()));
  ExpectIntact(traffic.Expected());
}

TEST_F(MovesTest, MoreReplicasAreCopiesOfTheSegmentsThatThereAre) {
  Load(2, 1);
  // Each build draws a salt for its checksums, so only a copy has the same bytes.
  const auto contents = [&] {
    std::multiset<std::string> all;
    for (const std::string& path : cluster_.Files()) {
      std::ifstream file(path);
      all.emplace(std::istreambuf_iterator<char>(file), std::istreambuf_iterator<char>());
    }
    return all;
  };
  const std::multiset<std::string> once = contents();
  std::multiset<std::string> twice = once;
  twice.insert(once.begin(), once.end());

  Must(Finish(client().Reshard(ReplicasOnly(2))));
  EXPECT_EQ(Must(client().DescribeCollection("c")).config.replicas, 2);
  EXPECT_EQ(Must(client().ClusterStatus()).degraded_shards, 0);
  EXPECT_TRUE(contents() == twice);
  Must(Finish(client().Reshard(ReplicasOnly(1))));
  EXPECT_THAT(ReplicasByNode(), ElementsAre(1, 1));
  EXPECT_TRUE(contents() == once);
  ExpectIntact(Line(kMovedPoints));
}

TEST_F(MovesTest, TheNumberOfReplicasChangesUnderWritesAndFailsNoSearch) {
  Load(3, 1);
  cluster_.AddNode();
  Traffic traffic(cluster_, "c", kMovedPoints);
  for (const int replicas : {3, 1, 2}) {
    Must(Finish(client().Reshard(ReplicasOnly(replicas))));
    EXPECT_THAT(ReplicasByNode(), ElementsAre(replicas, replicas, replicas));
  }
  EXPECT_TRUE(IsOk(traffic.Stop()));
  ExpectIntact(traffic.Expected());
  cluster_.node(0).process().Kill();
  EXPECT_TRUE(AllPoints(client(), "c") == traffic.Expected());
}

TEST_F(MovesTest, AddingReplicasCanBeCancelledAndSurvivesACrash) {
  // With a second shard, a copy from the node that crashes might end first. Cancelling would then
  // rightly keep that copy, and not the original.
  Load(1, 1);
  const std::vector<std::string> files = cluster_.Files();
  Server& target = cluster_.node(&cluster_.NodeOfShard("c", 0) == &cluster_.node(0) ? 1 : 0);
  cluster_.RestartNode(target, {.crash_at = "node-file-copied"});
  const api::Job job = Must(client().Reshard(ReplicasOnly(2)));
  EXPECT_EQ(target.process().Wait(), 128 + SIGKILL);
  // The next coordinator still waits for that node when the job is cancelled.
  cluster_.RestartCoordinator({});
  EXPECT_EQ(Must(client().CancelJob(job.id)).state, api::JobState::CANCELLED);
  EXPECT_EQ(Must(client().DescribeCollection("c")).config.replicas, 1);
  EXPECT_THAT(ReplicasByNode(), ElementsAre(0, 1));
  cluster_.Heal();
  ExpectIntact(Line(kMovedPoints));

  cluster_.RestartCoordinator({.crash_at = "coordinator-before-commit"});
  static_cast<void>(client().Reshard(ReplicasOnly(2)));
  EXPECT_EQ(cluster_.coordinator().process().Wait(), 128 + SIGKILL);
  cluster_.Heal();
  Must(client().WaitForJob(Must(client().ListJobs()).back().id));
  EXPECT_THAT(ReplicasByNode(), ElementsAre(1, 1));
  EXPECT_THAT(cluster_.Files(), testing::IsSupersetOf(files));
  ExpectIntact(Line(kMovedPoints));
}

TEST_F(MovesTest, TheOnlyReplicaMovesThereAndBackUnderWrites) {
  Load(1, 1);
  Server& first = cluster_.NodeOfShard("c", 0);
  Server& second = cluster_.node(&first == &cluster_.node(0) ? 1 : 0);
  Traffic traffic(cluster_, "c", kMovedPoints);
  for (const Server* to : {&second, &first, &second}) {
    Must(Finish(Move(*to)));
    EXPECT_EQ(&cluster_.NodeOfShard("c", 0), to);
  }
  EXPECT_TRUE(IsOk(traffic.Stop()));
  first.process().Kill();
  ExpectIntact(traffic.Expected());
}

TEST_F(MovesTest, AReplicaWithABadBlockIsReplacedFromTheGoodOne) {
  Load(1, 2);
  Server& rotten = cluster_.NodeOfShard("c", 0, 0);
  Rot(rotten);
  EXPECT_THAT(cluster_.Problems("c"), ElementsAre(testing::HasSubstr("page 1")));
  for (int i = 0; i < 4; ++i) Must(Nearest(client(), Near("c", 0)));
  api::MoveReplicaRequest request;
  request.collection = "c";
  request.__set_from_node(rotten.address());
  request.to_node = cluster_.AddNode().address();
  Must(Finish(client().MoveReplica(request)));
  ExpectIntact(Line(kMovedPoints));
}

TEST_F(MovesTest, NoReplicaIsRemovedWhileAllAreDamaged) {
  Load(1, 2);
  Rot(cluster_.node(0));
  Rot(cluster_.node(1));
  EXPECT_THAT(cluster_.Problems("c"), testing::Not(IsEmpty()));
  Await("both report their damage", [&] {
    return std::ranges::all_of(
        Must(client().DescribeCollection("c")).shards[0].replicas,
        [](const api::ReplicaInfo& replica) { return replica.__isset.damage; });
  });
  const api::Job job = Must(client().Reshard(ReplicasOnly(1)));
  Await("the job says what it waits for", [&] {
    return Must(client().ListJobs()).back().step.find("undamaged") != std::string::npos;
  });
  EXPECT_EQ(Must(client().CancelJob(job.id)).state, api::JobState::CANCELLED);
  EXPECT_THAT(ReplicasByNode(), ElementsAre(1, 1));
}

TEST_F(MovesTest, WhatCannotWorkIsRefusedWithTheReason) {
  Load(1, 1);
  Server& holder = cluster_.NodeOfShard("c", 0);
  Server& other = cluster_.node(&holder == &cluster_.node(0) ? 1 : 0);
  EXPECT_TRUE(Fails(Move(holder), Code::kFailedPrecondition, "already has a replica"));
  EXPECT_TRUE(Fails(client().DrainNode("nowhere:1"), Code::kNotFound, "no node 'nowhere:1'"));
  EXPECT_TRUE(Fails(client().Reshard(ReshardTo(0)), Code::kInvalidArgument, "number of shards"));
  Must(Finish(client().DrainNode(other.address())));
  EXPECT_TRUE(Fails(Move(other), Code::kFailedPrecondition, "is drained"));
  EXPECT_TRUE(
      Fails(client().DrainNode(holder.address()), Code::kFailedPrecondition, "the last copy"));
  Must(client().UndrainNode(other.address()));
  holder.process().Kill();
  cluster_.AwaitLiveNodes();
  EXPECT_TRUE(Fails(client().DrainNode(holder.address()), Code::kFailedPrecondition, "not live"));
}

TEST_F(MovesTest, ACancelledDrainOrReshardLeavesThingsAsTheyWere) {
  Load(2, 1);
  const std::vector<std::string> files = cluster_.Files();
  // Neither can end while this node is away.
  cluster_.RestartNode(cluster_.node(1), {.crash_at = "node-file-copied"});
  const api::Job drain = Must(client().DrainNode(cluster_.node(0).address()));
  EXPECT_EQ(cluster_.node(1).process().Wait(), 128 + SIGKILL);
  EXPECT_EQ(Must(client().CancelJob(drain.id)).state, api::JobState::CANCELLED);
  const api::Job reshard = Must(client().Reshard(ReshardTo(3)));
  EXPECT_EQ(Must(client().CancelJob(reshard.id)).state, api::JobState::CANCELLED);
  cluster_.Heal();
  for (const api::NodeInfo& node : Must(client().ClusterStatus()).nodes) EXPECT_FALSE(node.drained);
  EXPECT_EQ(cluster_.Files(), files);
  ExpectIntact(Line(kMovedPoints));
}

TEST_F(MovesTest, AMoveAndAReshardSurviveCrashesOfEitherServer) {
  Load(1, 1);
  const auto crash_during = [&](const std::string& point, Server& victim, const auto& start) {
    if (&victim == &cluster_.coordinator()) {
      cluster_.RestartCoordinator({.crash_at = point});
    } else {
      cluster_.RestartNode(victim, {.crash_at = point});
    }
    static_cast<void>(start());
    EXPECT_EQ(victim.process().Wait(), 128 + SIGKILL);
    cluster_.Heal();
    EXPECT_TRUE(IsOk(client().WaitForJob(Must(client().ListJobs()).back().id))) << point;
    ExpectIntact(Line(kMovedPoints));
  };
  const auto vacant = [&]() -> Server& {
    return cluster_.node(&cluster_.NodeOfShard("c", 0) == &cluster_.node(0) ? 1 : 0);
  };
  crash_during("coordinator-caught-up", cluster_.coordinator(), [&] { return Move(vacant()); });
  crash_during("node-adopting", vacant(), [&] { return Move(vacant()); });
  crash_during("coordinator-shuffling", cluster_.coordinator(),
               [&] { return client().Reshard(ReshardTo(4)); });
  crash_during("node-prepared", cluster_.node(0), [&] { return client().Reshard(ReshardTo(3)); });
  Await("no stray file is left", [&] { return cluster_.Files().size() == 3; });
}

TEST_F(MovesTest, AResumedDrainSucceedsIfItsNodeHasBeenForgotten) {
  Load(1, 1);
  cluster_.coordinator().process().Kill();
  // The catalog as a crash leaves it after the replica reconciler has forgotten the drained node,
  // and before the job has noticed that.
  const coordinator::Job drain = [&] {
    const auto catalog = Must(coordinator::OpenCatalog(
        Must(coordinator::OpenLocalCatalogStore(cluster_.coordinator().folder() + "/catalog"))));
    return Must(coordinator::StartJob(
        *catalog, {.kind = coordinator::JobKind::kDrain, .goal = {.from_node = 77}}, nullptr));
  }();
  cluster_.Heal();
  EXPECT_TRUE(IsOk(client().WaitForJob(drain.id)));
  ExpectIntact(Line(kMovedPoints));
}

TEST_F(MovesTest, WritesAfterAnImportBeganWinOverItsRows) {
  for (const auto partitioning : {api::Partitioning::HASH, api::Partitioning::SIMILARITY}) {
    api::CollectionConfig config = Replicated(3, 2);
    config.__set_partitioning(partitioning);
    Must(ImportPoints(client(), "c", config, Line(kMovedPoints)));
    api::ImportBatchRequest batch;
    batch.job_id = Must(BeginImport(client(), "c", config));
    Must(Upsert(client(), "c", {{1, 500}, {2, 500}, {700, 7}}));
    EXPECT_EQ(Must(Delete(client(), "c", {2, 3, 701})), 2);
    batch.vectors = Pack(std::vector<float>{300, 300, 300, 300, 300, 300, 590}, 1);
    batch.__set_ids({ApiId(0), ApiId(1), ApiId(2), ApiId(3), ApiId(700), ApiId(701), ApiId(0)});
    Must(client().ImportBatch(batch));
    Must(Finish(client().FinishImport(batch.job_id)));
    Points expected = Line(kMovedPoints);
    expected[0].value = 590;
    expected[1].value = 500;
    expected.erase(expected.begin() + 2, expected.begin() + 4);
    expected.insert(expected.end(), {{700, 7}, {701, 300}});
    ExpectIntact(expected);
    Must(client().DropCollection("c"));
  }
}

}  // namespace
}  // namespace gorgeous::test
