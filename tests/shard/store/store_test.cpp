// A store's identity, its imports, and what it finds when it opens.

#include <climits>
#include <cstring>
#include <fstream>
#include <set>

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
  EXPECT_EQ(SegmentsWithRecords(), 0);
  Reopen();
  EXPECT_EQ(Must(Read()), (PointMap{{-5, {1}}, {3, {5}}, {10, {6}}, {11, {3}}}));
  EXPECT_EQ(Must(replica_->view()->HighestKey()), Key(11));
}

TEST_F(StoreTest, ASampleStridesOverLivePointsAndEndsWhenItsPageIsFull) {
  Must(Import(Consecutive(0, 300)));
  Must(Remove({0, 63, 64, 200}));
  Must(Upsert(Consecutive(1000, 10)));
  const auto sample = [&](std::uint64_t first, std::uint64_t stride, std::size_t enough_bytes) {
    const std::string bytes =
        Must(replica_->view()->SampleVectors(first, stride, enough_bytes, {}));
    std::vector<float> values(bytes.size() / sizeof(float));
    std::ranges::copy(bytes, reinterpret_cast<char*>(values.data()));
    return values;
  };
  const std::vector<float> all = sample(0, 1, 1 << 20);
  ASSERT_EQ(std::set(all.begin(), all.end()).size(), 306);
  EXPECT_EQ(std::ranges::count(all, 63), 0);
  EXPECT_EQ(sample(2, 100, 1 << 20), (std::vector{all[2], all[102], all[202], all[302]}));
  EXPECT_EQ(sample(2, 100, 5), (std::vector{all[2], all[102]}));
  EXPECT_EQ(sample(5, UINT64_MAX, 1 << 20), std::vector{all[5]});
  EXPECT_TRUE(sample(306, 1, 1 << 20).empty());
}

TEST_F(StoreTest, SampleQueriesOutliveTheirFilesNameAndDamageToThemIsAnError) {
  const std::vector<float> queries = {1.5, 2.5, 3.5};
  Must(Import(Consecutive(0, 600), {.sample_queries = queries}));
  const fs::path moved = folder_ / "moved";
  fs::rename(Files().front(), moved);
  EXPECT_EQ(Must(replica_->view()->SampleQueries()), queries);
  fs::resize_file(moved, fs::file_size(moved) - 2);
  EXPECT_EQ(replica_->view()->SampleQueries().status().code(), Code::kCorruption);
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

TEST_F(StoreTest, TheHighestKeyIsALiveOne) {
  Must(Import({{-9, {}}, {-2, {}}, {700, {}}, {INT_MAX, {}}}));
  Must(Upsert({{-20, {}}}));
  for (const int highest : {INT_MAX, 700, -2, -9, -20}) {
    EXPECT_EQ(Must(replica_->view()->HighestKey()), Key(highest));
    Must(Remove({highest}));
  }
  EXPECT_FALSE(Must(replica_->view()->HighestKey()));
}

TEST_F(StoreTest, AnAppendSharesTheSegmentsUnlessAMergeHasRemovedThem) {
  for (const bool merged : {false, true}) {
    Must(Import({{1, {1}}, {2, {2, "{}"}}, {3, {3}}}));
    Must(Upsert({{4, {4}}, {5, {5}}}));
    const store::SegmentEntry old = replica_->view()->parts[0].segment->entry();
    store::StagingPartition partition = PartitionOf({{2, {20}}, {5, {50}}, {2, {21}}});
    if (merged) {
      Must(replica_->compactor().Flush({}));
      Must(replica_->compactor().Merge({}));
    }
    const std::vector<store::Part> parts = Must(partition.Append(store_->storage(), {}));
    EXPECT_EQ(parts.size(), merged ? 1 : 2);
    EXPECT_EQ(parts[0].segment->entry().origin == old.origin, !merged);
    Must(replica_->InstallImage({.parts = parts, .position = {1, 1}}, replica_->position()));
    EXPECT_EQ(Must(Read()), (PointMap{{1, {1}}, {2, {21}}, {3, {3}}, {4, {4}}, {5, {50}}}));
    EXPECT_EQ(Problems(), std::vector<std::string>());
    EXPECT_EQ(Files().size(), parts.size());
  }
}

TEST_F(StoreTest, AnAppendDoesNotCarryDamageOver) {
  Must(Import(Consecutive(0, 10)));
  std::fstream(Files()[0], std::ios::in | std::ios::out).seekp(4096 + 16) << "rot";
  EXPECT_TRUE(
      Fails(PartitionOf({{20, {}}}).Append(store_->storage(), {}), Code::kCorruption, "page 1"));
  EXPECT_FALSE(replica_->damage().ok());
  EXPECT_EQ(Files().size(), 1);
}

TEST_F(StoreTest, AnAppendRebuildsOnlyTheSegmentsThatWereMergedAway) {
  Must(Import(Consecutive(0, 100)));
  for (const int id : {100, 101}) {
    Must(Upsert({{id, {}}}));
    Must(replica_->compactor().Flush({}));
  }
  store::StagingPartition partition = PartitionOf({{102, {}}});
  Must(replica_->compactor().Merge({}));
  const std::vector<store::Part> parts = Must(partition.Append(store_->storage(), {}));
  ASSERT_EQ(parts.size(), 2);
  EXPECT_EQ(parts[0].segment->entry().origin, replica_->view()->parts[0].id());
  EXPECT_EQ(parts[1].live->count(), 3);
}

TEST_F(StoreTest, ManyMemtablesAreFlushedEarlyToKeepTheirSumBounded) {
  options_ = {.memtable_bytes = 10'000};
  Reopen();
  std::vector<std::shared_ptr<store::Replica>> replicas;
  for (std::uint32_t shard = 0; shard < 40; ++shard) {
    replicas.push_back(Must(store_->FindOrAdd({1, shard}, schema_)));
    Must(replicas.back()->Append({Entry(Consecutive(0, shard == 0 ? 2 : 30))}, {}));
  }
  std::uint64_t unflushed_bytes = 0;
  for (const std::shared_ptr<store::Replica>& replica : replicas) {
    if (replica->compactor().FlushIsDue()) Must(replica->compactor().Flush({}));
    unflushed_bytes += replica->contents()->unflushed_bytes;
  }
  EXPECT_LE(unflushed_bytes, store::Storage::kMaxMemtablesInAll * options_.memtable_bytes + 16);
  EXPECT_TRUE(replicas.front()->view()->parts.empty() && replicas.back()->view()->parts.empty());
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
  EXPECT_EQ(SegmentsWithRecords(), 0);
  EXPECT_TRUE(Must(store::Store::Open(folder_.path()))->Replicas().empty());
}

TEST_F(StoreTest, OpenRemovesFilesAndIdsThatNoManifestNames) {
  Must(Import({{0, {1}}}));
  MakeSegmentOld();
  Close();
  std::ofstream(folder_ / "segments/0000000000000009.seg") << "half a segment";
  std::ofstream(folder_ / "segments/0000000000000008.pts") << "half a point file";
  std::ofstream(folder_ / "segments/0000000000000008.fld.draft") << "half an index";
  Must(Must(db::Database::Open(folder_ / "meta", *options_.repairs))
           ->Write({store::RowTable::Import(9, "rkey", "row")}, db::Sync::kYes));
  Reopen();
  EXPECT_EQ(Must(Read()), (PointMap{{0, {1}}}));
  EXPECT_EQ(Files().size(), 1);
  EXPECT_EQ(SegmentsWithRecords(), 1);
}

class FileKindTest : public testing::TestWithParam<const char*>, public StoreFixture {};

INSTANTIATE_TEST_SUITE_P(Files, FileKindTest, testing::Values(".seg", ".pts"),
                         [](const auto& info) { return info.param + 1; });

TEST_P(FileKindTest, ADamagedOrMissingOneTakesItsReplicaOutOfService) {
  Must(Import({{0, {1}}}));
  const fs::path path = Files(GetParam())[0];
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
