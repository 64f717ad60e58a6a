// What a store makes of a log that a power loss cut short, and of worse damage.

#include <gmock/gmock.h>

#include <fstream>

#include "tests/shard/store/store_fixture.h"

namespace gorgeous::test {
namespace {

namespace fs = std::filesystem;
using testing::ElementsAre;
using testing::HasSubstr;

class StoreDamageTest : public testing::Test, public StoreFixture {
 protected:
  // Leaves point 0 in RocksDB's tables, and points 1 and 2 in its newest log.
  void WriteAndClose() {
    Must(Upsert({{0, {0}}}));
    Reopen();
    Must(Upsert({{1, {1}}}));
    for (const fs::path& path : fs::directory_iterator(folder_ / "meta")) {
      if (path.extension() == ".log") log_ = std::max(log_, path);
    }
    first_end_ = fs::file_size(log_);
    Must(Upsert({{2, {2, R"({"text":")" + std::string(2000, 'x') + R"("})"}}}));
    Close();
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
  WriteAndClose();
  fs::resize_file(log_, 0);
  ExpectPointsAndNewWrites({{0, {0}}});
}

TEST_F(StoreDamageTest, AWriteThatIsCutInItsHeaderIsDropped) {
  WriteAndClose();
  fs::resize_file(log_, first_end_ + 3);
  ExpectPointsAndNewWrites({{0, {0}}, {1, {1}}});
}

TEST_F(StoreDamageTest, AWriteThatIsCutInItsBodyIsDropped) {
  WriteAndClose();
  fs::resize_file(log_, first_end_ + 1000);
  ExpectPointsAndNewWrites({{0, {0}}, {1, {1}}});
}

TEST_F(StoreDamageTest, AWriteWhoseLastSectorsReadAsZerosIsDropped) {
  WriteAndClose();
  Overwrite(log_, 1024, std::string(fs::file_size(log_) - 1024, '\0'));
  ExpectPointsAndNewWrites({{0, {0}}, {1, {1}}});
}

TEST_F(StoreDamageTest, ZerosMayEndTheLogBeforeTheNewestAndTheManifest) {
  WriteAndClose();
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

TEST_F(StoreDamageTest, DamageBeforeTheLastWriteIsRefusedAndLeftAsItIs) {
  WriteAndClose();
  const std::uintmax_t size = fs::file_size(log_);
  Overwrite(log_, 20, "rot");
  EXPECT_TRUE(Fails(store::Store::Open(folder_.path()), Code::kCorruption, "checksum mismatch"));
  EXPECT_EQ(fs::file_size(log_), size);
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
  EXPECT_EQ(PointsOf(*Must(store_->Serving(kOther))), (PointMap{{5, {5}}}));
}

TEST_F(StoreDamageTest, SmallerSegmentsStillMergeBesideADamagedOne) {
  Must(Import(Consecutive(0, 10)));
  Overwrite(Files()[0], 4096 + 16, "rot");
  for (int id = 10; id < 14; ++id) {
    Must(Upsert({{id, {}}}));
    Must(replica_->Flush({}));
  }
  EXPECT_TRUE(Fails(replica_->Merge({}), Code::kCorruption, "page 1"));
  Must(replica_->Merge({}));
  EXPECT_EQ(Files().size(), 2);
  EXPECT_TRUE(Fails(replica_->upkeep_error(), Code::kCorruption, "page 1"));
}

TEST_F(StoreDamageTest, NewContentsEndTheErrorOfAFailedFlushOrMerge) {
  Must(Import(Consecutive(0, 1000)));
  Must(Upsert(Consecutive(1000, 1000)));
  Must(replica_->Flush({}));
  Must(Upsert(Consecutive(2000, 1000)));
  EXPECT_FALSE(replica_->Flush({.memory_limit_bytes = 1}).ok());
  EXPECT_FALSE(replica_->Merge({.memory_limit_bytes = 1}).ok());
  EXPECT_FALSE(replica_->upkeep_error().ok());
  Must(Import({}));
  EXPECT_TRUE(IsOk(replica_->upkeep_error()));
}

TEST_F(StoreDamageTest, ACheckNamesADamagedPage) {
  Must(Import(Consecutive(0, 10)));
  EXPECT_THAT(Problems(), ElementsAre());
  Overwrite(Files()[0], 4096 + 16, "rot");
  EXPECT_THAT(Problems(), ElementsAre(HasSubstr("page 1")));
}

}  // namespace
}  // namespace gorgeous::test
