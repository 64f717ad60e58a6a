// What a later RocksDB has written is refused, and is never taken for damage.

#include <gmock/gmock.h>

#include <filesystem>
#include <fstream>
#include <map>

#include "common/base/folder.h"
#include "common/db/database.h"
#include "common/process/repair_log.h"
#include "tests/support/later_rocksdb.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {
namespace {

class DatabaseFormatTest : public testing::Test {
 protected:
  DatabaseFormatTest() { Must(Must(Open())->Write({db::Change::Put("k", "v")}, db::Sync::kYes)); }

  Result<std::unique_ptr<db::Database>> Open() {
    return db::Database::Open(folder_.path(), repairs_);
  }

  // The last by name of the files whose name has `part`.
  std::filesystem::path FileWith(std::string_view part) const {
    std::filesystem::path last;
    for (const std::filesystem::path& path : Must(ListFolder(folder_.path()))) {
      if (path.filename().native().find(part) != std::string::npos) last = std::max(last, path);
    }
    return last;
  }

  // Appends a short record with a valid checksum to a log or a manifest. Type 1 is a whole record.
  static void AppendRecord(const std::filesystem::path& path, char type, const std::string& body) {
    std::uint32_t crc = ~0U;
    for (const char byte : type + body) {
      crc ^= static_cast<unsigned char>(byte);
      for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1) ^ ((crc & 1) != 0 ? 0x82f63b78 : 0);
    }
    const std::uint32_t masked = std::rotr(~crc, 15) + 0xa282ead8;
    std::ofstream(path, std::ios::app | std::ios::binary)
        << std::string_view(reinterpret_cast<const char*>(&masked), sizeof(masked))
        << static_cast<char>(body.size()) << '\0' << type << body;
  }

  void ExpectRefusedUntouched(std::string_view finding) {
    const auto before = FilesUnder(folder_.path());
    const Status opened = Open().status();
    EXPECT_TRUE(Fails(opened, Code::kFailedPrecondition, "written by a later RocksDB"));
    EXPECT_THAT(opened.message(), testing::HasSubstr(finding));
    EXPECT_TRUE(FilesUnder(folder_.path()) == before);
  }

  TempDir folder_;
  RepairLog repairs_;
};

TEST_F(DatabaseFormatTest, TablesHaveFormat5AndXxh3Checksums) {
  const std::string table = FilesUnder(folder_.path()).at(FileWith(".sst"));
  EXPECT_EQ(table.substr(table.size() - 12, 4), std::string("\5\0\0\0", 4));
  EXPECT_EQ(table[table.size() - 53], 4);
}

TEST_F(DatabaseFormatTest, ALaterTableIsRefused) {
  GiveTablesALaterFormat(folder_.path());
  ExpectRefusedUntouched("has table format");
}

TEST_F(DatabaseFormatTest, ADamagedFormatNumberIsDamage) {
  for (const char format : {'\6', '\7', '\x45'}) {
    std::fstream(FileWith(".sst"), std::ios::in | std::ios::out)
        .seekp(-12, std::ios::end)
        .put(format);
    EXPECT_TRUE(Fails(Open(), Code::kCorruption, "checksum mismatch"));
  }
}

TEST_F(DatabaseFormatTest, AnUnknownRecordInTheManifestIsRefused) {
  AppendRecord(FileWith("MANIFEST-"), 1, "\x7f\x01");
  ExpectRefusedUntouched("unknown tag");
}

TEST_F(DatabaseFormatTest, AnUnknownRecordInTheLogIsRefused) {
  AppendRecord(FileWith(".log"), 100, "later");
  ExpectRefusedUntouched("unknown record type");
}

}  // namespace
}  // namespace gorgeous::test
