// What a store does with a data folder of release 0.1.0, and with one of a later release.

#include <fstream>
#include <thread>

#include "common/base/folder.h"
#include "common/db/checksummed_file.h"
#include "common/db/record.h"
#include "shard/store/compaction_threads.h"
#include "shard/store/records.h"
#include "tests/shard/store/store_fixture.h"

namespace gorgeous::test {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

class UpgradeTest : public testing::Test, public StoreFixture {
 protected:
  using Bytes = std::map<std::string, std::string>;

  // Leaves the folder as 0.1.0 would: node 5 of cluster 6 at term 7, with one segment of which a
  // merge is due, and one write in its log of which a flush is due.
  UpgradeTest() {
    Must(Import(Consecutive(0, 2)));
    MakeSegmentOld();
    const store::SegmentEntry segment = replica_->view()->parts[0].segment->entry();
    db::RecordWriter identity;
    identity.U8(1).I64(5).I64(6).I64(7);
    db::RecordWriter manifest;
    manifest.U8(1).VectorSpace(schema_.space).U8(1).U64(1).I64(11).F64(0).U64(0);
    manifest.U32(1).I64(segment.id).U64(segment.rows).U8(0).I64(segment.origin);
    db::RecordWriter removal;
    removal.U8(1).I64(11).I64(12).U32(1).Text("").Text("").Text(Key(0)).I64(0).U32(0);
    const std::string second = store::LogPrefix(kKey) + db::RecordWriter().U64(2).Take();
    Must(database().Write({db::Change::Put(store::ManifestKey(kKey), manifest.Take()),
                           db::Change::Put(second, removal.Take())},
                          db::Sync::kYes));
    CloseWithIdentity(identity.Take());
    Reopen();
  }

  db::Database& database() { return store_->storage().database(); }

  void CloseWithIdentity(const std::string& record) {
    Must(database().Write({db::Change::Put("!identity", record)}, db::Sync::kYes));
    Close();
    Must(ReplaceFile(folder_ / "identity", db::WithChecksum(record)));
  }

  static Bytes RecordsOf(const db::Database& database) {
    Bytes records;
    Must(database.Scan("", [&](std::string_view key, std::string_view value) {
      records.emplace(key, value);
      return Status();
    }));
    return records;
  }

  Bytes ClosedRecords() {
    return RecordsOf(*Must(db::Database::Open(folder_ / "meta", *options_.repairs)));
  }

  Bytes AllFiles() const {
    Bytes files;
    for (const auto& entry : fs::recursive_directory_iterator(folder_.path())) {
      std::ostringstream bytes;
      if (entry.is_regular_file()) bytes << std::ifstream(entry.path(), std::ios::binary).rdbuf();
      files[entry.path()] = bytes.str();
    }
    return files;
  }

  void ExpectIdentity(const store::Identity& expected) {
    EXPECT_EQ(Must(store::ReadIdentity(database())), expected);
    EXPECT_EQ(Must(store::ReadIdentityFile(folder_.path())), expected);
  }

  // One identity of a later feature level, and one of a later record version, with their errors.
  static Bytes LaterIdentities() {
    const std::int32_t level = kFeatureLevels.newest + 1;
    return {{Encode(store::Identity{5, 6, 7, level}), fmt::format("feature level {}", level)},
            {"\x03unknown", "format version 3"}};
  }
};

TEST_F(UpgradeTest, AnOldFolderStaysAsItIsUntilTheNodeJoinsACompatibleCoordinator) {
  const Bytes before = RecordsOf(database());
  std::ofstream(folder_ / "identity") << "rot";
  Reopen();
  EXPECT_EQ(Must(Read()), (PointMap{{1, {1}}}));
  EXPECT_TRUE(Fails(store_->identity().JoinCluster(6, kFirstFeatureLevel),
                    Code::kFailedPrecondition, "the coordinator runs Gorgeous 0.1.0"));
  EXPECT_TRUE(Fails(store_->identity().JoinCluster(6, kFeatureLevels.newest + 1),
                    Code::kFailedPrecondition, "upgrade the node"));
  Must(store_->VerifyOwnFiles(nullptr));
  EXPECT_FALSE(replica_->compactor().FlushIsDue());
  EXPECT_FALSE(replica_->compactor().MergeIsDue());
  const store::CompactionThreads compaction(*store_, {.threads = 1});
  std::this_thread::sleep_for(100ms);
  EXPECT_EQ(RecordsOf(database()), before);
  ExpectIdentity({5, 6, 7, 1});

  ASSERT_TRUE(replica_->compactor().merging());
  Must(store_->identity().JoinCluster(6, 2));
  ExpectIdentity({5, 6, 7, 2});
  while (replica_->compactor().merging()) std::this_thread::sleep_for(10ms);
  EXPECT_EQ(replica_->view()->parts.at(0).live->size(), 1);
  EXPECT_EQ(Must(Read()), (PointMap{{1, {1}}}));
}

TEST_F(UpgradeTest, AWriteBeforeTheFirstHeartbeatUpgradesTheIdentity) {
  Must(Upsert({{2, {2}}}));
  ExpectIdentity({5, 6, 7, 2});
  Reopen();  // The log has an entry of each format.
  EXPECT_EQ(Must(Read()), (PointMap{{1, {1}}, {2, {2}}}));
}

TEST_F(UpgradeTest, AnImageBeforeTheFirstHeartbeatUpgradesTheIdentity) {
  Must(Import({{2, {2}}}));
  ExpectIdentity({5, 6, 7, 2});
}

TEST_F(UpgradeTest, ASalvageUpgradesTheIdentity) {
  store::Handover handover = store_->HandOver();
  Close();
  store_ = Must(store::Store::Open(folder_.path(), options_, std::move(handover)));
  ExpectIdentity({5, 6, 7, 2});
  EXPECT_EQ(PointsOf(*Must(Must(store_->FindHeld(kKey))->Serving())), (PointMap{{1, {1}}}));
}

TEST_F(UpgradeTest, ALaterIdentityFileStopsTheStartBeforeAnyFileChanges) {
  Close();
  fs::resize_file(folder_ / "meta/CURRENT", 3);  // Not even damage is repaired.
  for (const auto& [record, error] : LaterIdentities()) {
    Must(ReplaceFile(folder_ / "identity", db::WithChecksum(record)));
    const Bytes before = AllFiles();
    EXPECT_TRUE(Fails(store::Store::Open(folder_.path()), Code::kFailedPrecondition, error));
    EXPECT_TRUE(AllFiles() == before);
  }
}

TEST_F(UpgradeTest, ALaterIdentityRecordStopsTheStartAndIsNeverSalvaged) {
  Close();
  const std::string old_file = Must(db::ReadChecksummedFile(folder_ / "identity"));
  for (const auto& [record, error] : LaterIdentities()) {
    Must(Must(db::Database::Open(folder_ / "meta", *options_.repairs))
             ->Write({db::Change::Put("!identity", record)}, db::Sync::kYes));
    const Bytes before = ClosedRecords();
    EXPECT_TRUE(Fails(store::Store::Open(folder_.path()), Code::kFailedPrecondition, error));
    EXPECT_EQ(ClosedRecords(), before);
  }
  // The ledger lists a log that is gone, which would otherwise start a salvage.
  Must(ReplaceFile(
      folder_ / "meta/LEDGER",
      db::WithChecksum(db::RecordWriter().U8(1).U32(1).Text("999999.log").U64(5).U64(6).Take())));
  EXPECT_TRUE(Fails(store::Store::Open(folder_.path()), Code::kFailedPrecondition, "a later"));
  EXPECT_FALSE(fs::exists(folder_ / "damaged"));
  EXPECT_EQ(Must(db::ReadChecksummedFile(folder_ / "identity")), old_file);
}

}  // namespace
}  // namespace gorgeous::test
