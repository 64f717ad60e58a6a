// A store's identity, its imports, and what it finds when it opens.

#include <cstring>
#include <fstream>

#include "shard/store/records.h"
#include "tests/shard/store/store_fixture.h"

namespace gorgeous::test {
namespace {

namespace fs = std::filesystem;
using namespace std::string_literals;

class StoreTest : public testing::Test, public StoreFixture {};

TEST_F(StoreTest, KeepsItsIdentity) {
  const std::int64_t node_id = store_->node_id();
  EXPECT_EQ(store_->identity().cluster_id(), 0);
  Must(store_->identity().JoinCluster(42, kFeatureLevels.newest));
  Reopen();
  EXPECT_EQ(store_->node_id(), node_id);
  EXPECT_EQ(store_->identity().cluster_id(), 42);
}

TEST_F(StoreTest, RefusesAnOlderTermEvenAfterARestart) {
  Must(store_->identity().JoinTerm(7));
  Reopen();
  EXPECT_TRUE(
      Fails(store_->identity().JoinTerm(6), Code::kFailedPrecondition, "a newer coordinator"));
  EXPECT_TRUE(IsOk(store_->identity().JoinTerm(7)));
}

TEST_F(StoreTest, MergesAnImportWithTheOldRowsAndTheLastOfAnIdWins) {
  Must(Import({{-5, {1}}, {10, {2}}, {11, {3}}}));
  Must(Import({{10, {4}}, {3, {5}}, {10, {6}}}));
  EXPECT_EQ(Files().size(), 1);
  EXPECT_EQ(SegmentsWithTables(), 1);
  Reopen();
  EXPECT_EQ(Must(Read()), (PointMap{{-5, {1}}, {3, {5}}, {10, {6}}, {11, {3}}}));
  EXPECT_EQ(Must(replica_->view()->HighestKey()), Key(11));
}

TEST_F(StoreTest, ASealedPartitionHasEachPointOnceAndNoneThatWasExcluded) {
  Must(Import({{1, {1}}, {2, {2}}, {3, {3, "{}"}}}));
  Must(Upsert({{4, {4}}, {5, {5}}}));
  store::StagingPartition partition = PartitionOf({{2, {20}}, {6, {6}}, {2, {21}}});
  Must(partition.Exclude(std::vector{Key(1), Key(2), Key(4)}));
  PointMap sealed;
  ASSERT_EQ(Must(partition.Seal(store_->storage(), {})), 4);
  for (std::uint64_t i = 0; i < 4; ++i) {
    const store::Point point = Must(partition.Read(i));
    Value& value = sealed[static_cast<int>(NumberOfKey(point.key))] = {.payload = point.payload};
    std::memcpy(&value.x, point.vector.data(), sizeof(float));
  }
  EXPECT_EQ(sealed, (PointMap{{2, {21}}, {3, {3, "{}"}}, {5, {5}}, {6, {6}}}));
  EXPECT_EQ(Must(Read()).size(), 5);
}

TEST_F(StoreTest, ADropTakesOnlyWhatItNames) {
  for (const store::ReplicaKey key : {store::ReplicaKey{7, 1, 5}, {7, 2, 6}, {8, 2, 5}}) {
    Must(Must(store_->FindOrAdd(key, schema_))->Append({Entry({})}, {}));
  }
  Must(Upsert({{1, {}}}));
  Must(store_->Drop({7, 5, 2}));
  EXPECT_EQ(store_->Replicas().size(), 3);
  EXPECT_TRUE(IsOk(store_->FindOrAdd(kKey, schema_)));
  Must(store_->Drop({7, 5}));
  EXPECT_EQ(store_->Replicas().size(), 2);
  EXPECT_TRUE(Fails(store_->FindOrAdd(kKey, schema_), Code::kUnavailable, "dropped"));
}

TEST_F(StoreTest, CancellationAndDropLeaveNothing) {
  Must(Import({{0, {1}}}));
  const auto cancel_late = [](std::string_view step, double) { return step != "recording ids"; };
  EXPECT_TRUE(Fails(Import({{0, {3}}}, {.progress = cancel_late}), Code::kCancelled, "cancelled"));
  EXPECT_EQ(Must(Read()), (PointMap{{0, {1}}}));
  EXPECT_EQ(Files().size(), 1);
  Must(store_->Drop({kKey.collection}));
  EXPECT_TRUE(Files().empty());
  EXPECT_EQ(SegmentsWithTables(), 0);
  EXPECT_TRUE(Must(store::Store::Open(folder_.path()))->Replicas().empty());
}

TEST_F(StoreTest, OpenRemovesFilesAndIdsThatNoManifestNames) {
  Must(Import({{0, {1}}}));
  const auto segment = replica_->view()->parts[0].segment->index();
  Close();
  std::ofstream(folder_ / "segments/0000000000000009.seg") << "half a segment";
  Must(store::RowTable(*Must(db::Database::Open(folder_ / "meta", *options_.repairs)), 9)
           .Record(*segment, [](double) { return Status(); }));
  Reopen();
  EXPECT_EQ(Must(Read()), (PointMap{{0, {1}}}));
  EXPECT_EQ(Files().size(), 1);
  EXPECT_EQ(SegmentsWithTables(), 1);
}

TEST_F(StoreTest, ADamagedOrMissingSegmentTakesItsReplicaOutOfService) {
  Must(Import({{0, {1}}}));
  const fs::path path = Files()[0];
  fs::resize_file(path, 100);
  Reopen();
  EXPECT_TRUE(Fails(Read(), Code::kCorruption, path.filename().string()));
  EXPECT_TRUE(Fails(Upsert({{1, {1}}}), Code::kCorruption, "out of service"));
  fs::remove(path);
  Reopen();
  EXPECT_TRUE(Fails(Read(), Code::kCorruption, "No such file"));
  EXPECT_TRUE(IsOk(store_->Drop({kKey.collection})));
}

TEST_F(StoreTest, KeepsSegmentsThatItCannotAccountFor) {
  Must(Import({{0, {1}}}));
  Close();
  Must(Must(db::Database::Open(folder_ / "meta", *options_.repairs))
           ->Write({db::Change::Put(store::ManifestKey(kKey), "\x09")}, db::Sync::kYes));
  Reopen();
  EXPECT_TRUE(Fails(Read(), Code::kFailedPrecondition, "format version 9"));
  Close();
  fs::remove_all(folder_ / "meta");
  EXPECT_TRUE(Fails(store::Store::Open(folder_.path()), Code::kCorruption, "meta/ is empty"));
  EXPECT_EQ(Files().size(), 1);
}

TEST_F(StoreTest, RefusesPointsOfAnotherKind) {
  EXPECT_TRUE(Fails(store_->FindOrAdd(kKey, {schema_.space, IdType::kString}),
                    Code::kFailedPrecondition, "another kind"));
}

TEST_F(StoreTest, ALogEntryAndItsMigrationIntentsKeepTheirKeys) {
  store::LogEntry entry{{2, 1}, 3, {{"k", "vvvv", "{}"}, {"gone", "", ""}}, 4, {0}};
  db::Changes changes;
  store::WriteLog(store_->storage().database(), kKey, schema_).Append(entry, changes);
  const std::string replica = "\x80\0\0\0\0\0\0\x07\0\0\0\x02\x80\0\0\0\0\0\0\x05"s;
  ASSERT_EQ(changes.size(), 2);
  EXPECT_EQ(changes[0].key, "w" + replica + "\0\0\0\0\0\0\0\x03"s);
  EXPECT_EQ(changes[0].value, Encode(entry));
  EXPECT_EQ(changes[1].key, "a" + replica);
  EXPECT_EQ(changes[1].value, Encode(store::MigrationIntents{4, {"k"}}));
}

}  // namespace
}  // namespace gorgeous::test
