// What a store makes of a log that a power loss cut short, and of worse damage.

#include <gmock/gmock.h>

#include <fstream>

#include "common/process/random_id.h"
#include "shard/store/transfer.h"
#include "tests/shard/store/store_fixture.h"
#include "tests/support/later_rocksdb.h"

namespace gorgeous::test {
namespace {

namespace fs = std::filesystem;
using testing::ElementsAre;
using testing::HasSubstr;

class StoreDamageTest : public testing::Test, public StoreFixture {
 protected:
  // Leaves point 0 in RocksDB's tables, and points 1 and 2 in its newest log, as a crash would.
  // Only the first `synced` of those two are known to have reached the disk.
  void WriteAndCrash(int synced) {
    const fs::path meta = folder_ / "meta";
    const fs::path crashed = folder_ / "crashed";
    const fs::path ledger = folder_ / "LEDGER";
    Must(Upsert({{0, {0}}}));
    Reopen();
    const Points points = {{1, {1}}, {2, {2, R"({"text":")" + std::string(2000, 'x') + R"("})"}}};
    for (int i = 0; i <= 2; ++i) {
      if (i > 0) Must(Upsert({points[i - 1]}));
      if (i == synced) fs::copy(meta / "LEDGER", ledger);
      for (const fs::path& path : fs::directory_iterator(meta)) {
        if (path.extension() == ".log") log_ = std::max(log_, path);
      }
      if (i == 1) first_end_ = fs::file_size(log_);
    }
    fs::copy(meta, crashed);
    Close();
    fs::remove_all(meta);
    fs::rename(crashed, meta);
    fs::rename(ledger, meta / "LEDGER");
  }

  void ExpectPointsAndNewWrites(PointMap expected) {
    Reopen();
    EXPECT_EQ(Must(Read()), expected);
    Must(Upsert({{9, {9}}}));
    expected[9] = {9};
    Reopen();
    EXPECT_EQ(Must(Read()), expected);
  }

  static void Overwrite(const fs::path& path, std::streamoff offset, const std::string& bytes) {
    std::fstream(path, std::ios::in | std::ios::out | std::ios::binary).seekp(offset) << bytes;
  }

  fs::path log_;
  std::uintmax_t first_end_ = 0;
};

TEST_F(StoreDamageTest, AnEmptyNewestLogLosesOnlyItsOwnWrites) {
  WriteAndCrash(0);
  fs::resize_file(log_, 0);
  ExpectPointsAndNewWrites({{0, {0}}});
}

TEST_F(StoreDamageTest, AWriteThatIsCutInItsHeaderIsDropped) {
  WriteAndCrash(1);
  fs::resize_file(log_, first_end_ + 3);
  ExpectPointsAndNewWrites({{0, {0}}, {1, {1}}});
}

TEST_F(StoreDamageTest, AWriteThatIsCutInItsBodyIsDropped) {
  WriteAndCrash(1);
  fs::resize_file(log_, first_end_ + 1000);
  ExpectPointsAndNewWrites({{0, {0}}, {1, {1}}});
}

TEST_F(StoreDamageTest, AWriteWhoseLastSectorsReadAsZerosIsDropped) {
  WriteAndCrash(1);
  Overwrite(log_, 1024, std::string(fs::file_size(log_) - 1024, '\0'));
  ExpectPointsAndNewWrites({{0, {0}}, {1, {1}}});
}

TEST_F(StoreDamageTest, ZerosMayEndTheLogBeforeTheNewestAndTheManifest) {
  WriteAndCrash(1);
  Overwrite(log_, 1024, std::string(fs::file_size(log_) - 1024, '\0'));
  std::ofstream(log_.parent_path() / fmt::format("{:06}.log", std::stoi(log_.stem()) + 5)).flush();
  for (const fs::path& path : fs::directory_iterator(folder_ / "meta")) {
    if (!path.filename().native().starts_with("MANIFEST-")) continue;
    // The header of a record of 1,000 bytes, and none of its sectors after the first.
    const std::uintmax_t size = fs::file_size(path);
    std::ofstream(path, std::ios::app) << "crc!\xe8\x03\x01";
    fs::resize_file(path, size + 1007);
  }
  ExpectPointsAndNewWrites({{0, {0}}, {1, {1}}});
}

TEST_F(StoreDamageTest, DamageBeforeTheLastWriteStopsServiceAndIsQuarantined) {
  // With and without the ledger's help.
  for (const int synced : {0, 2}) {
    WriteAndCrash(synced);
    const std::uintmax_t size = fs::file_size(log_);
    Overwrite(log_, 20, "rot");
    Reopen();
    EXPECT_TRUE(Fails(Read(), Code::kCorruption, "checksum mismatch"));
    Reopen();
    EXPECT_TRUE(Fails(Upsert({{3, {3}}}), Code::kCorruption, "last writes may be lost"));
    const fs::path aside = fs::directory_iterator(folder_ / "damaged")->path();
    EXPECT_EQ(fs::file_size(aside / "meta" / log_.filename()), size);
    Must(Import({{4, {4}}}));
    Reopen();
    EXPECT_EQ(Must(Read()), (PointMap{{4, {4}}}));
    fs::remove_all(aside);
    log_.clear();
  }
}

TEST_F(StoreDamageTest, ASyncedWriteThatIsCutOffIsMissedUntilThatIsAccepted) {
  WriteAndCrash(2);
  fs::resize_file(log_, first_end_);
  Reopen();
  EXPECT_TRUE(Fails(Read(), Code::kCorruption, log_.filename().string() + " is cut short"));
  options_.accept_lost_writes = {FormatId(kKey.collection + 1)};
  Reopen();
  EXPECT_FALSE(Read().ok());
  options_.accept_lost_writes = {FormatId(kKey.collection)};
  Reopen();
  EXPECT_TRUE(replica_->loss_accepted());
  ExpectPointsAndNewWrites({{0, {0}}, {1, {1}}});
  EXPECT_FALSE(replica_->loss_accepted());
}

TEST_F(StoreDamageTest, ASalvageKeepsAllOfTheCatalogsCopyOrNone) {
  store::CatalogCopy::Update update{.version = {{1, 2}}};
  for (int i = 0; i < 2000; ++i) update.records[std::to_string(i)] = FormatId(RandomId());
  Must(store_->catalog().Apply(update));
  const auto salvage = [&](std::uintmax_t (*place)(std::uintmax_t size)) {
    Reopen();
    fs::path table;
    for (const fs::path& path : fs::directory_iterator(folder_ / "meta")) {
      if (path.extension() == ".sst") table = path;
    }
    Overwrite(table, static_cast<std::streamoff>(place(fs::file_size(table))), "rot");
    EXPECT_FALSE(store_->VerifyOwnFiles(nullptr).ok());
    store::Handover handover = store_->HandOver();
    Close();
    store_ = Must(store::Store::Open(folder_.path(), options_, std::move(handover)));
    EXPECT_TRUE(IsOk(store_->VerifyOwnFiles(nullptr)));
    return Must(store_->catalog().Read(store::CatalogCopy::Kind::kRecord, {}, 1 << 20));
  };
  // The padding of the table's footer holds no record.
  const store::CatalogCopy::Page kept = salvage([](std::uintmax_t size) { return size - 20; });
  EXPECT_EQ(kept.version, update.version);
  EXPECT_TRUE(kept.records == update.records);
  EXPECT_EQ(salvage([](std::uintmax_t size) { return size / 2; }).version, store::CatalogVersion());
  EXPECT_FALSE(Must(store_->storage().database().FirstKey(store::CatalogCopy::kPrefix, "")));
}

TEST_F(StoreDamageTest, ACatalogsCopyWhoseLastWritesMayBeLostCountsAsNone) {
  Must(store_->catalog().Apply({.version = {{1, 2}}, .records = {{"key", "value"}}}));
  WriteAndCrash(2);
  fs::resize_file(log_, first_end_);
  Reopen();
  EXPECT_EQ(store_->catalog().version(), store::CatalogVersion());
}

TEST_F(StoreDamageTest, TablesOfALaterRocksDbStopTheStartAndAreNotSalvaged) {
  Must(Import(Consecutive(0, 10)));
  Close();
  GiveTablesALaterFormat(folder_.path());
  const auto before = FilesUnder(folder_.path());
  EXPECT_TRUE(
      Fails(store::Store::Open(folder_.path()), Code::kFailedPrecondition, "later RocksDB"));
  EXPECT_TRUE(FilesUnder(folder_.path()) == before);
}

TEST_F(StoreDamageTest, ABadTableIsKeptUntilItsReplicaCanBeCopiedAndThenCostsNoOther) {
  constexpr store::ReplicaKey kOther{.collection = 8};
  Points points = Consecutive(0, 400);
  for (auto& [id, value] : points) value.payload = fmt::format(R"({{"n":"{0}{0}"}})", RandomId());
  Must(Must(store_->FindOrAdd(kOther, schema_))->Append({Entry({{6, {6}}})}, {}));
  Must(Import(points));
  MakeSegmentOld();
  fs::path table;
  for (const fs::path& path : fs::directory_iterator(folder_ / "meta")) {
    if (path.extension() == ".sst" && (table.empty() || file_size(path) > file_size(table)))
      table = path;
  }
  Overwrite(table, static_cast<std::streamoff>(fs::file_size(table) / 2), "rot");
  EXPECT_TRUE(Fails(store_->VerifyOwnFiles(nullptr), Code::kCorruption, table.filename().string()));
  EXPECT_EQ(store_->CheckHealth(), store::Store::Recovery::kNone);
  EXPECT_TRUE(Fails(replica_->damage(), Code::kCorruption, table.filename().string()));
  EXPECT_TRUE(Must(replica_->view()->Get(Key(0), true)).has_value());

  // Copying another replica does not allow a salvage to lose this one's records.
  Must(store::CopySnapshot(store_->storage(), *store_->Find(kOther),
                           {1, store_->Find(kOther)->position().stamp}, {.position = {1, 1}},
                           [](store::Stream, std::size_t, const std::string&) {
                             return store::Piece{.bytes = std::string(1, '\0')};
                           }));
  Must(store_->Find(kOther)->Append({{{1, 1}, 2, Entry({{5, {5}}}).mutations}}, {}));
  EXPECT_EQ(store_->CheckHealth(), store::Store::Recovery::kNone);

  EXPECT_TRUE(Fails(store::CopySnapshot(store_->storage(), *replica_, {}, {}, nullptr),
                    Code::kUnavailable, "must first replace"));
  ASSERT_EQ(store_->CheckHealth(), store::Store::Recovery::kSalvage);
  store::Handover handover = store_->HandOver();
  Close();
  store_ = Must(store::Store::Open(folder_.path(), options_, std::move(handover)));
  EXPECT_TRUE(Fails(store_->Serving(kKey), Code::kCorruption, "records are lost"));
  EXPECT_EQ(PointsOf(*Must(Must(store_->FindHeld(kOther))->Serving())), (PointMap{{5, {5}}}));
  EXPECT_TRUE(IsOk(store_->VerifyOwnFiles(nullptr)));
}

TEST_F(StoreDamageTest, ACheckFindsAFlipInAnyPartOfASegment) {
  Must(Import(Consecutive(0, 1000)));
  for (const fs::path& path : {Files(".seg")[0], Files(".pts")[0]}) {
    const std::string name = path.filename();
    std::ifstream file(path, std::ios::binary);
    const std::string intact(std::istreambuf_iterator<char>(file), {});
    for (std::size_t at = 0; at < intact.size(); at += 1 + intact.size() / 97) {
      Overwrite(path, static_cast<std::streamoff>(at), {static_cast<char>(~intact[at])});
      const Status verified = replica_->view()->parts[0].segment->Verify(nullptr);
      EXPECT_TRUE(Fails(verified, Code::kCorruption, name)) << "byte " << at;
      Overwrite(path, static_cast<std::streamoff>(at), {intact[at]});
    }
  }
  EXPECT_FALSE(replica_->damage().ok());
  EXPECT_THAT(Problems(), ElementsAre());
  EXPECT_TRUE(IsOk(replica_->damage()));
}

TEST_F(StoreDamageTest, AGapInItsLogTakesOneReplicaOutOfService) {
  constexpr store::ReplicaKey kOther{.collection = 8};
  Must(Must(store_->FindOrAdd(kOther, schema_))->Append({Entry({{5, {5}}})}, {}));
  Must(Upsert({{1, {1}}}));
  Must(Upsert({{2, {2}}}));
  db::Database& database = store_->storage().database();
  Must(database.Write({store::WriteLog(database, kKey, schema_).EraseThrough(1)}, db::Sync::kYes));
  EXPECT_THAT(Problems(), ElementsAre(HasSubstr("write 1 is missing from the log")));
  Reopen();
  EXPECT_TRUE(Fails(Read(), Code::kCorruption, "out of service: write 1 is missing from the log"));
  EXPECT_TRUE(Fails(Upsert({{3, {3}}}), Code::kCorruption, "out of service"));
  EXPECT_EQ(PointsOf(*Must(Must(store_->FindHeld(kOther))->Serving())), (PointMap{{5, {5}}}));
}

TEST_F(StoreDamageTest, SmallerSegmentsStillMergeBesideADamagedOne) {
  Must(Import(Consecutive(0, 10)));
  Overwrite(Files()[0], 4096 + 16, "rot");
  for (int id = 10; id < 14; ++id) {
    Must(Upsert({{id, {}}}));
    Must(replica_->compactor().Flush({}));
  }
  EXPECT_TRUE(Fails(replica_->compactor().Merge({}), Code::kCorruption, "page 1"));
  Must(replica_->compactor().Merge({}));
  EXPECT_EQ(Files().size(), 2);
  EXPECT_TRUE(Fails(replica_->compactor().error(), Code::kCorruption, "page 1"));
}

TEST_F(StoreDamageTest, NewContentsEndTheErrorOfAFailedFlushOrMerge) {
  Must(Import(Consecutive(0, 1000)));
  Must(Upsert(Consecutive(1000, 1000)));
  Must(replica_->compactor().Flush({}));
  Must(Upsert(Consecutive(2000, 1000)));
  EXPECT_FALSE(replica_->compactor().Flush({.memory_limit_bytes = 1}).ok());
  EXPECT_FALSE(replica_->compactor().Merge({.memory_limit_bytes = 1}).ok());
  EXPECT_FALSE(replica_->compactor().error().ok());
  Must(Import({}));
  EXPECT_TRUE(IsOk(replica_->compactor().error()));
}

TEST_F(StoreDamageTest, ACheckNamesADamagedPage) {
  Must(Import(Consecutive(0, 10)));
  EXPECT_THAT(Problems(), ElementsAre());
  Overwrite(Files()[0], 4096 + 16, "rot");
  EXPECT_THAT(Problems(), ElementsAre(HasSubstr("page 1")));
}

}  // namespace
}  // namespace gorgeous::test
