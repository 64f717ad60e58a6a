// A store's identity, its imports, and what it finds when it opens.

#include <cstring>
#include <fstream>

#include "tests/shard/store/store_fixture.h"

namespace gorgeous::test {
namespace {

namespace fs = std::filesystem;
using namespace std::string_literals;

class StoreTest : public testing::Test, public StoreFixture {};

TEST_F(StoreTest, KeepsItsIdentity) {
  const std::int64_t node_id = store_->node_id();
  EXPECT_EQ(store_->cluster_id(), 0);
  Must(store_->JoinCluster(42));
  Reopen();
  EXPECT_EQ(store_->node_id(), node_id);
  EXPECT_EQ(store_->cluster_id(), 42);
}

TEST_F(StoreTest, RefusesAnOlderTermEvenAfterARestart) {
  Must(store_->Fence(7));
  Reopen();
  EXPECT_TRUE(Fails(store_->Fence(6), Code::kUnavailable, "a newer coordinator"));
  EXPECT_TRUE(IsOk(store_->Fence(7)));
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

TEST_F(StoreTest, ASealedPileHasEachPointOnceAndNoneThatWasLeftOut) {
  Must(Import({{1, {1}}, {2, {2}}, {3, {3, "{}"}}}));
  Must(Upsert({{4, {4}}, {5, {5}}}));
  store::Pile pile = PileOf({{2, {20}}, {6, {6}}, {2, {21}}});
  Must(pile.LeaveOut(std::vector{Key(1), Key(2), Key(4)}));
  PointMap sealed;
  ASSERT_EQ(Must(pile.Seal(store_->storage(), {})), 4);
  for (std::uint64_t i = 0; i < 4; ++i) {
    const store::Point point = Must(pile.Read(i));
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

TEST(StoredFormatTest, AManifestOfVersionOneKeepsItsBytes) {
  const std::string stored =
      "\x01\0\0\0\x08\x01\x03\x02"                  // Version, space and id type.
      "\0\0\0\0\0\0\0\x09\x80\0\0\0\0\0\0\x05"      // Flushed up to write 9, of stamp 5.
      "\x3f\xe0\0\0\0\0\0\0\0\0\0\0\0\0\0\0"        // Half its size as memory,
      "\0\0\0\x01"                                  // and one segment:
      "\x80\0\0\0\0\0\0\x06\0\0\0\0\0\0\0\x07\x01"  // number 6, of 7 rows, with payloads,
      "\x80\0\0\0\0\0\0\x04"s;                      // built as number 4.
  const store::Manifest manifest{{{8, ElementType::kFloat32, Metric::kCosine}, IdType::kString},
                                 {9, 5},
                                 {.share = 0.5},
                                 {{6, 7, true, 4}}};
  EXPECT_EQ(Encode(manifest), stored);
  EXPECT_EQ(Encode(Must(store::DecodeManifest(stored))), stored);
}

TEST_F(StoreTest, ALogEntryOfVersionOneKeepsItsBytes) {
  const store::LogEntry entry{{2, 1}, 3, {{"k", "vvvv", "{}"}, {"gone", "", ""}}, 4, {0}};
  db::Changes changes;
  store::WriteLog(store_->storage().database(), kKey, schema_).Append(entry, changes);
  const std::string replica = "\x80\0\0\0\0\0\0\x07\0\0\0\x02\x80\0\0\0\0\0\0\x05"s;
  ASSERT_EQ(changes.size(), 2);
  EXPECT_EQ(changes[0].key, "w" + replica + "\0\0\0\0\0\0\0\x03"s);
  EXPECT_EQ(changes[0].value,
            "\x01\x80\0\0\0\0\0\0\x01\x80\0\0\0\0\0\0\x03"  // Version, the last stamp and its own.
            "\0\0\0\x02"                                    // Two points:
            "\0\0\0\x04vvvv\0\0\0\x02{}\0\0\0\x01k"         // one with a vector and a payload,
            "\0\0\0\0\0\0\0\0\0\0\0\x04gone"                // and one deleted.
            "\x80\0\0\0\0\0\0\x04\0\0\0\x01\0\0\0\0"s);     // MigrationIntents number 4: the first.
  EXPECT_EQ(changes[1].key, "a" + replica);
  EXPECT_EQ(changes[1].value, "\x01\x80\0\0\0\0\0\0\x04\0\0\0\x01\0\0\0\x01k"s);
}

}  // namespace
}  // namespace gorgeous::test
