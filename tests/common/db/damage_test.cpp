// Whatever befalls one of a database's files, it is named, and no read returns a wrong value.

#include <gmock/gmock.h>
#include <sys/resource.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <map>
#include <random>

#include "common/base/folder.h"
#include "common/db/replacement.h"
#include "common/process/repair_log.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {
namespace {

namespace fs = std::filesystem;

class DatabaseDamageTest : public testing::Test {
 protected:
  // Leaves in `crashed` two tables, and a log, that each overwrite some keys of the one before.
  DatabaseDamageTest() {
    for (int round = 0; round < 3; ++round) {
      const auto database = Must(db::Database::Open(folder_ / "written", repairs_));
      for (int write = 0; write < 3; ++write) {
        // RocksDB takes another path through tables that have range deletions.
        db::Changes changes = {db::Change::ErasePrefix("absent")};
        for (int i = 0; i < 40; ++i) {
          const std::string key = std::to_string(random_() % 200);
          changes.push_back(db::Change::Put(key, values_[key] = fmt::format("{:070}", random_())));
        }
        Must(database->Write(changes, db::Sync::kYes));
      }
      if (round == 2) CopyDatabase(folder_ / "written", folder_ / "crashed");
    }
  }

  static void CopyDatabase(const std::string& from, const std::string& to) {
    Must(RemoveFolder(to));
    Must(MakeFolder(to));
    for (const fs::path& path : Must(ListFolder(from))) {
      if (path.filename() != "RESERVE") fs::copy(path, to);
    }
  }

  void Corrupt(const fs::path& path, bool cuts) {
    const std::uintmax_t size = fs::file_size(path);
    // Often in the last bytes, where a table has its footer and a log its last write.
    const std::uintmax_t span = random_() % 2 == 0 ? size : std::min<std::uintmax_t>(size, 60);
    const auto offset = static_cast<std::streamoff>(size - 1 - random_() % span);
    if (cuts) return fs::resize_file(path, std::max<std::streamoff>(offset, 1));
    std::fstream file(path, std::ios::in | std::ios::out | std::ios::binary);
    const int old = file.seekg(offset).get();
    file.seekp(offset).put(static_cast<char>(old ^ (1 + random_() % 255)));
  }

  void ExpectNoWrongValue(const db::Database& database) const {
    for (const auto& [key, value] : values_) {
      const auto stored = database.Get(key);
      EXPECT_TRUE(!stored.ok() || *stored == value) << key;
    }
    std::map<std::string, std::string> scanned;
    const Status read = database.Scan("", [&](std::string_view key, std::string_view value) {
      scanned.emplace(key, value);
      return Status();
    });
    EXPECT_TRUE(!read.ok() || scanned == values_);
  }

  // Returns all that was said of the damage.
  std::string OpenAndRead(const std::string& directory) const {
    RepairLog repairs;
    const auto database = db::Database::Open(directory, repairs);
    if (!database.ok()) {
      EXPECT_EQ(database.status().code(), Code::kCorruption) << database.status().message();
      const db::Database::Remains remains = db::Database::OpenRemains(directory, database.status());
      if (remains.database && remains.is_current) ExpectNoWrongValue(*remains.database);
      return database.status().message();
    }
    ExpectNoWrongValue(**database);
    const Status verified = (*database)->Verify(nullptr);
    return verified.message() + testing::PrintToString(repairs.Latest());
  }

  TempDir folder_;
  RepairLog repairs_;
  std::mt19937_64 random_{1};
  std::map<std::string, std::string> values_;
};

TEST_F(DatabaseDamageTest, EachFileIsNamedAndNoValueIsWrong) {
  const char* const asked = std::getenv("GORGEOUS_DAMAGE_ROUNDS");
  int files = 0;
  for (const fs::path& original : Must(ListFolder(folder_ / "crashed"))) {
    const std::string name = original.filename();
    if (!name.ends_with(".sst") && !name.ends_with(".log") && !name.starts_with("MANIFEST") &&
        name != "CURRENT" && name != "LEDGER") {
      continue;
    }
    if (fs::is_empty(original)) continue;
    ++files;
    for (int round = 0; round < (asked != nullptr ? std::stoi(asked) : 16); ++round) {
      SCOPED_TRACE(fmt::format("{}, round {}", name, round));
      CopyDatabase(folder_ / "crashed", folder_ / "damaged");
      Corrupt(folder_ / ("damaged/" + name), round % 4 == 0);
      EXPECT_THAT(OpenAndRead(folder_ / "damaged"), testing::HasSubstr(name));
    }
  }
  EXPECT_EQ(files, 6);
}

TEST_F(DatabaseDamageTest, AMissingLogOrTableIsNamed) {
  for (const fs::path& original : Must(ListFolder(folder_ / "crashed"))) {
    if (original.extension() != ".log" && original.extension() != ".sst") continue;
    if (fs::is_empty(original)) continue;
    CopyDatabase(folder_ / "crashed", folder_ / "damaged");
    fs::remove(fs::path(folder_ / "damaged") / original.filename());
    EXPECT_THAT(OpenAndRead(folder_ / "damaged"), testing::HasSubstr(original.filename()));
  }
}

// Each limit on a file's size fails another of the writes to a log, a table or a manifest.
TEST_F(DatabaseDamageTest, AFailedWriteEndsNoProcessAndLosesNoOther) {
  const std::string directory = folder_ / "written";
  std::signal(SIGXFSZ, SIG_IGN);
  for (rlim_t bytes = 600; bytes < 30'000; bytes += bytes / 2 + 1) {
    auto database = Must(db::Database::Open(directory, repairs_));
    const rlimit limit{bytes, RLIM_INFINITY};
    setrlimit(RLIMIT_FSIZE, &limit);
    for (int write = 0; write < 8; ++write) {
      const std::string key = fmt::format("{}-{}", bytes, write);
      const std::string value(bytes % 2 == 0 ? 10 : 500, 'x');
      if (!database->Write({db::Change::Put(key, value)}, db::Sync::kYes).ok()) break;
      values_[key] = value;
      if (write % 2 == 1) static_cast<void>(database->Reclaim(write < 4 ? key : ""));
    }
    database.reset();
    static_cast<void>(db::Database::Open(directory, repairs_));
    const rlimit none{RLIM_INFINITY, RLIM_INFINITY};
    setrlimit(RLIMIT_FSIZE, &none);
    database = Must(db::Database::Open(directory, repairs_));
    for (const auto& [key, value] : values_) ASSERT_EQ(Must(database->Get(key)), value);
  }
  EXPECT_THAT(repairs_.Latest(), testing::IsEmpty());
}

TEST_F(DatabaseDamageTest, ACrashDuringAReplacementLeavesTheOldDatabaseOrTheNew) {
  const std::string directory = folder_ / "written";
  const auto prepare = [&] {
    Must(db::PrepareReplacement(
        directory, [](db::BulkWriter& out) { return out.Add(db::Change::Put("new", "yes")); }));
  };
  const auto is_new = [&] {
    Must(db::FinishInterruptedReplacement(directory));
    EXPECT_EQ(Must(ListFolder(folder_.path())).size(), 2);
    return Must(Must(db::Database::Open(directory, repairs_))->Get("new")).has_value();
  };
  prepare();
  EXPECT_FALSE(is_new());
  prepare();
  fs::rename(directory, directory + ".old");
  EXPECT_TRUE(is_new());
}

}  // namespace
}  // namespace gorgeous::test
