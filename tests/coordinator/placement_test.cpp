#include <algorithm>
#include <random>

#include "coordinator/placement/replica_placement.h"
#include "tests/support/status_matchers.h"

namespace gorgeous::coordinator {
namespace {

using NodeIds = std::vector<std::int64_t>;

CollectionPtr PlacedOn(std::int64_t id, std::uint32_t shards, std::uint32_t replicas,
                       const NodeIds& nodes) {
  return std::make_shared<Collection>(
      Collection{.id = id, .shards = test::Must(PlaceShards(shards, replicas, nodes, {}))});
}

std::size_t Spread(ReplicaCounts counts, const NodeIds& nodes) {
  const auto [least, most] =
      std::ranges::minmax(nodes, {}, [&](std::int64_t node) { return counts[node]; });
  return counts[most] - counts[least];
}

TEST(PlacementTest, NewReplicasGoToDifferentNodesFromTheEmptiest) {
  const std::vector<CollectionPtr> existing = {PlacedOn(1, 2, 1, {1}), PlacedOn(2, 1, 1, {3})};
  const std::vector<Shard> shards = test::Must(PlaceShards(2, 2, {1, 2, 3}, existing));
  EXPECT_EQ(shards[0].InSync(), (NodeIds{2, 3}));
  EXPECT_EQ(shards[1].InSync(), (NodeIds{1, 2}));
  EXPECT_TRUE(
      test::Fails(PlaceShards(1, 3, {1, 2}, {}), Code::kFailedPrecondition, "the cluster has 2"));
}

TEST(PlacementTest, AReplacementNeedsANodeWithoutTheShard) {
  const CollectionPtr full = PlacedOn(1, 1, 2, {1, 2});
  EXPECT_FALSE(MovePlanner({full}, {2}).Replace(*full, 0, 1));
  MovePlanner planner({full}, {2, 3, 4});
  EXPECT_EQ(planner.Replace(*full, 0, 1).value_or(Move()).to, 3);
  EXPECT_FALSE(planner.Replace(*full, 0, 1));
}

Health AllSound(std::uint32_t /*shard*/, std::int64_t /*node_id*/) { return Health::kSound; }

TEST(PlacementTest, ReplicasAreAddedAndRemovedEvenly) {
  const NodeIds nodes = {1, 2, 3, 4};
  const auto collection = std::make_shared<Collection>(*PlacedOn(1, 8, 1, {1, 2}));
  const std::vector<CollectionPtr> all = {collection};
  EXPECT_EQ(AddReplicas(*collection, 3, AllSound, nodes, all), 16);
  EXPECT_EQ(AddReplicas(*collection, 3, AllSound, nodes, all), 0);
  EXPECT_LE(Spread(CountReplicasByNode(all), nodes), 1);
  for (Shard& shard : collection->shards) {
    EXPECT_EQ(shard.InSync().size(), 1);
    for (Replica& replica : shard.replicas) replica.in_sync = true;
  }

  Collection undone = *collection;
  RemoveNewestReplicas(undone, AllSound);
  EXPECT_TRUE(undone.shards == PlacedOn(1, 8, 1, {1, 2})->shards);
  RemoveReplicasEvenly(*collection, AllSound);
  EXPECT_EQ(CountReplicasByNode(all), (ReplicaCounts{{1, 2}, {2, 2}, {3, 2}, {4, 2}}));
}

TEST(PlacementTest, TheLastShardDoesNotMakeAddedReplicasUneven) {
  for (NodeIds nodes = {1, 2, 3}; std::ranges::next_permutation(nodes).found;) {
    const auto collection = std::make_shared<Collection>(*PlacedOn(1, 3, 1, {1, 2, 3}));
    const std::vector<CollectionPtr> all = {collection};
    AddReplicas(*collection, 2, AllSound, nodes, all);
    EXPECT_EQ(Spread(CountReplicasByNode(all), nodes), 0);
  }
}

TEST(PlacementTest, ReplicasThatCannotServeAreMadeUpForAndRemovedFirst) {
  const auto health_of = [](std::uint32_t, std::int64_t node) {
    return node == 2 ? Health::kAway : Health::kSound;
  };
  Collection collection{.replicas = 2};
  collection.shards.push_back({.replicas = {{1, false}, {2}, {3}, {4, false, 1}}});
  EXPECT_EQ(AddReplicas(collection, 3, health_of, {1, 3, 4, 5, 6}, {}), 1);
  collection.shards[0].ReplicaOn(5)->in_sync = true;
  RemoveNewestReplicas(collection, health_of);
  EXPECT_TRUE(collection.shards[0].replicas == (std::vector<Replica>{{3}, {5}}));
}

TEST(PlacementTest, ADamagedReplicaIsRemovedBeforeOneThatIsWhole) {
  for (const Health other : {Health::kSound, Health::kAway}) {
    Collection collection = *PlacedOn(1, 1, 2, {1, 2});
    RemoveReplicasEvenly(collection, [&](std::uint32_t, std::int64_t node) {
      return node == 1 ? Health::kDamaged : other;
    });
    EXPECT_EQ(collection.shards[0].InSync(), NodeIds{2});
  }
}

TEST(PlacementTest, APromotedReplicaThatIsSurplusIsMovedAway) {
  using Replicas = std::vector<Replica>;
  const auto after = [](Replicas replicas, std::uint32_t wanted) {
    Shard shard = {.replicas = std::move(replicas)};
    MoveAwayIfSurplus(shard, wanted, 1);
    return shard.replicas;
  };
  EXPECT_TRUE(after({{2, false}, {1}}, 2) == (Replicas{{2, false}, {1}}));
  EXPECT_TRUE(after({{2, false}, {1}}, 1) == (Replicas{{2, false, 1}, {1}}));
  // Node 2's replica is on its way to node 3.
  EXPECT_TRUE(after({{2, false}, {3, false, 2}, {1}}, 1) == (Replicas{{3, false, 1}, {1}}));
  EXPECT_TRUE(after({{2, false}, {3, false, 2}, {4, false}, {1}}, 2) ==
              (Replicas{{2, false}, {3, false, 2}, {4, false, 1}, {1}}));
}

TEST(PlacementTest, BalancingEvensEachCollectionAndAllTogether) {
  std::mt19937 random(1);
  const NodeIds nodes = {1, 2, 3, 4, 5};
  for (int round = 0; round < 50; ++round) {
    std::vector<CollectionPtr> collections;
    for (std::int64_t id = 0; id < 4; ++id)
      collections.push_back(PlacedOn(id, 1 + random() % 9, 1 + random() % 2, {1, 2}));
    // One at a time, each finished before the next is planned.
    int moves = 0;
    while (const std::optional<Move> move = MovePlanner(collections, nodes).Balance()) {
      ASSERT_LT(++moves, 100);
      Collection edited = *move->collection;
      Shard& shard = edited.shards[move->shard];
      ASSERT_EQ(shard.ReplicaOn(move->to), nullptr);
      shard.ReplicaOn(move->from)->node_id = move->to;
      collections[edited.id] = std::make_shared<Collection>(edited);
    }
    for (const CollectionPtr& one : collections)
      EXPECT_LE(Spread(CountReplicasByNode({&one, 1}), nodes), 1);
    EXPECT_LE(Spread(CountReplicasByNode(collections), nodes), 1);
  }
}

}  // namespace
}  // namespace gorgeous::coordinator
