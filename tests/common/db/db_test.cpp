#include <fstream>
#include <limits>

#include "common/db/checksummed_file.h"
#include "common/db/database.h"
#include "common/db/ledger.h"
#include "common/db/record.h"
#include "common/process/repair_log.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {
namespace {

using db::Change;

std::string Dump(const db::Database& database, std::string_view prefix) {
  std::string all;
  Must(database.Scan(prefix, [&](std::string_view key, std::string_view value) {
    all.append(key).append("=").append(value).append(" ");
    return Status();
  }));
  return all;
}

TEST(LedgerTest, OneThatIsTooLongIsRepairedOnce) {
  const TempDir folder;
  const std::string path = folder / "LEDGER";
  std::ofstream(path) << db::WithChecksum('\1' + std::string(600, '\0'));
  RepairLog repairs;
  const auto ledger = Must(db::Ledger::Open(folder.path(), repairs));
  EXPECT_TRUE(IsOk(db::ReadChecksummedFile(path)));

  std::ofstream(path, std::ios::app) << "more";
  for (int i = 0; i < 2; ++i) Must(ledger->Verify([](std::uint64_t) { return Status(); }));
  EXPECT_EQ(repairs.Latest().size(), 1);
}

TEST(DatabaseTest, KeepsChangesAcrossOpensAndStaysInsideAPrefix) {
  const TempDir folder;
  RepairLog repairs;
  {
    const auto database = Must(db::Database::Open(folder / "db", repairs));
    Must(database->Write({Change::Put("a", "0"), Change::Put("b1", "1"), Change::Put("b\xff", "2"),
                          Change::Put("c1", "3"), Change::Put("c2", "4"), Change::Put("d", "5")},
                         db::Sync::kNo));
    Must(database->Write({Change::Erase("a"), Change::ErasePrefix("c")}, db::Sync::kYes));
    Must(database->Reclaim("c"));
    EXPECT_TRUE(Fails(db::Database::Open(folder / "db", repairs), Code::kIoError, "lock"));
  }
  const auto database = Must(db::Database::Open(folder / "db", repairs));
  EXPECT_EQ(Dump(*database, ""), "b1=1 b\xff=2 d=5 ");
  EXPECT_EQ(Dump(*database, "b\xff"), "b\xff=2 ");
  EXPECT_EQ(Must(database->Get("d")), "5");
  EXPECT_EQ(Must(database->Get("a")), std::nullopt);
  EXPECT_EQ(Must(database->FirstKey("b", "b2")), "b\xff");
  std::vector<std::string> last;
  for (const char* prefix : {"b", "c"}) {
    Must(database->ScanBackwards(prefix, [&](std::string_view key, std::string_view) {
      last.emplace_back(key);
      return false;
    }));
  }
  EXPECT_EQ(last, std::vector<std::string>{"b\xff"});
}

TEST(RecordTest, SignedNumbersSortInOrder) {
  using Limits = std::numeric_limits<std::int64_t>;
  std::string previous;
  for (const std::int64_t value : {Limits::min(), -256L, -1L, 0L, 255L, 256L, Limits::max()}) {
    const std::string key = db::RecordWriter().I64(value).Take();
    EXPECT_LT(previous, key);
    EXPECT_EQ(db::RecordReader(key).I64(), value);
    previous = key;
  }
}

TEST(RecordTest, RefusesAnotherLengthOrVersion) {
  const auto read = [](std::string_view bytes) -> Result<std::string> {
    db::RecordReader in(bytes);
    RETURN_IF_ERROR(in.Version(1));
    const std::string text = in.Text();
    const double number = in.F64();
    RETURN_IF_ERROR(in.Finish());
    return fmt::format("{} {}", text, number);
  };
  const std::string record = db::RecordWriter().U8(1).Text("half").F64(0.5).Take();
  EXPECT_EQ(Must(read(record)), "half 0.5");
  for (std::size_t size = 0; size < record.size(); ++size) {
    EXPECT_TRUE(Fails(read(record.substr(0, size)), Code::kCorruption, "damaged")) << size;
  }
  EXPECT_TRUE(Fails(read(record + "x"), Code::kCorruption, "damaged"));
  EXPECT_TRUE(Fails(read("\x02" + record.substr(1)), Code::kFailedPrecondition, "version 2"));
}

}  // namespace
}  // namespace gorgeous::test
