// A store's identity, its generations, and what it finds when it opens.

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

TEST_F(StoreTest, MergesAnImportWithTheOldRowsAndTheLastOfAnIdWins) {
  Import(1, {{-5, {1}}, {10, {2}}, {11, {3}}});
  Import(2, {{10, {4}}, {3, {5}}, {10, {6}}});
  EXPECT_EQ(Must(replica_->Prepare(3, std::nullopt, {})), 4);
  Must(replica_->Commit(3));
  EXPECT_EQ(Files().size(), 1);
  EXPECT_EQ(SegmentsWithTables(), 1);
  Reopen();
  EXPECT_EQ(Must(Read(3)), (PointMap{{-5, {1}}, {3, {5}}, {10, {6}}, {11, {3}}}));
  EXPECT_EQ(Must(replica_->state().current->HighestKey()), Key(11));
}

TEST_F(StoreTest, APreparedGenerationSurvivesARestartAndServesOnlyWhenAskedFor) {
  Import(1, {{0, {1}}});
  Must(Prepare(2, {{0, {2}}}));
  Reopen();
  EXPECT_EQ(Must(Read(1)), (PointMap{{0, {1}}}));
  EXPECT_EQ(Must(Read(2)), (PointMap{{0, {2}}}));
  EXPECT_TRUE(Fails(Read(3), Code::kCorruption, "holds generation 1, not 3"));
  EXPECT_TRUE(Fails(Prepare(3, {{0, {3}}}), Code::kFailedPrecondition, "job 2"));
  Must(replica_->Abort(9));
  Must(replica_->Commit(2));
  EXPECT_EQ(Must(Read(1)), (PointMap{{0, {2}}}));
}

TEST_F(StoreTest, AbortCancellationAndDropLeaveNothing) {
  Import(1, {{0, {1}}});
  Must(Prepare(2, {{0, {2}}}));
  Must(replica_->Abort(2));
  const auto cancel_late = [](std::string_view step, double) { return step != "recording ids"; };
  EXPECT_TRUE(
      Fails(Prepare(3, {{0, {3}}}, {.progress = cancel_late}), Code::kCancelled, "cancelled"));
  EXPECT_EQ(Must(Read(1)), (PointMap{{0, {1}}}));
  EXPECT_EQ(Files().size(), 1);
  Must(Prepare(4, {{0, {4}}}));
  Must(store_->Drop(kKey.collection));
  EXPECT_TRUE(Files().empty());
  EXPECT_EQ(SegmentsWithTables(), 0);
  EXPECT_TRUE(Must(store::Store::Open(folder_.path()))->Replicas().empty());
}

TEST_F(StoreTest, OpenRemovesFilesAndIdsThatNoManifestNames) {
  Import(1, {{0, {1}}});
  const auto segment = replica_->state().current->parts[0].segment->index();
  Close();
  std::ofstream(folder_ / "segments/0000000000000009.seg") << "half a segment";
  Must(store::RowTable(*Must(db::Database::Open(folder_ / "meta")), 9).Record(*segment, [](double) {
    return Status();
  }));
  Reopen();
  EXPECT_EQ(Must(Read(1)), (PointMap{{0, {1}}}));
  EXPECT_EQ(Files().size(), 1);
  EXPECT_EQ(SegmentsWithTables(), 1);
}

TEST_F(StoreTest, ADamagedOrMissingSegmentTakesItsReplicaOutOfService) {
  Import(1, {{0, {1}}});
  const fs::path path = Files()[0];
  fs::resize_file(path, 100);
  Reopen();
  EXPECT_TRUE(Fails(Read(1), Code::kCorruption, path.filename().string()));
  EXPECT_TRUE(Fails(Prepare(2, {{1, {1}}}), Code::kCorruption, "out of service"));
  fs::remove(path);
  Reopen();
  EXPECT_TRUE(Fails(Read(1), Code::kCorruption, "No such file"));
  EXPECT_TRUE(IsOk(store_->Drop(kKey.collection)));
}

TEST_F(StoreTest, KeepsSegmentsThatItCannotAccountFor) {
  Import(1, {{0, {1}}});
  Close();
  Must(Must(db::Database::Open(folder_ / "meta"))
           ->Write({db::Change::Put(store::ManifestKey(kKey), "\x09")}, db::Sync::kYes));
  Reopen();
  EXPECT_TRUE(Fails(Read(1), Code::kFailedPrecondition, "format version 9"));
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
      "\0\0\0\0\0\0\0\x09"                          // Flushed up to write 9.
      "\x80\0\0\0\0\0\0\x05"                        // Generation 5,
      "\x3f\xe0\0\0\0\0\0\0\0\0\0\0\0\0\0\0"        // with half its size as memory,
      "\0\0\0\x01"                                  // and one segment:
      "\x80\0\0\0\0\0\0\x06\0\0\0\0\0\0\0\x07\x01"  // number 6, of 7 rows, with payloads.
      "\0"s;                                        // Nothing prepared.
  const store::Manifest manifest{{{8, ElementType::kFloat32, Metric::kCosine}, IdType::kString},
                                 9,
                                 {5, {.share = 0.5}, {{6, 7, true}}}};
  EXPECT_EQ(Encode(manifest), stored);
  EXPECT_EQ(Encode(Must(store::DecodeManifest(stored))), stored);
}

TEST_F(StoreTest, ALogEntryOfVersionOneKeepsItsBytes) {
  const std::vector<store::Point> points{{"k", "vvvv", "{}"}, {"gone", "", ""}};
  const db::Change entry =
      store::WriteLog(store_->storage().database(), kKey, schema_).Append(3, points);
  EXPECT_EQ(entry.key, "w\x80\0\0\0\0\0\0\x07\0\0\0\x02\0\0\0\0\0\0\0\x03"s);
  EXPECT_EQ(entry.value,
            "\x01\0\0\0\x02"                         // Version, and two points:
            "\0\0\0\x04vvvv\0\0\0\x02{}\0\0\0\x01k"  // one with a vector and a payload,
            "\0\0\0\0\0\0\0\0\0\0\0\x04gone"s);      // and one deleted.
}

}  // namespace
}  // namespace gorgeous::test
