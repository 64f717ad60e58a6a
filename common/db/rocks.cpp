// How a database is opened, watched for damage, and closed.

#include "common/db/rocks.h"

#include <rocksdb/cache.h>
#include <rocksdb/file_checksum.h>
#include <rocksdb/listener.h>
#include <rocksdb/sst_file_reader.h>
#include <rocksdb/table.h>

#include <algorithm>
#include <array>
#include <cstdio>

#include "common/base/background.h"
#include "common/base/folder.h"
#include "common/base/open_files.h"
#include "common/base/parallel.h"
#include "common/db/formats.h"
#include "common/db/free_space.h"
#include "common/db/record.h"
#include "common/db/torn_log.h"
#include "common/process/log.h"

namespace gorgeous::db {
namespace {

constexpr std::size_t kMemtableBytes = 2 << 20;
// Bulk writes pause at two full memtables, or at this many tables in level 0. RocksDB's own limits,
// which hold up every write, are set beyond those.
constexpr int kMaxLevel0Tables = 20;
constexpr std::size_t kCacheBytes = 2 << 20;
constexpr const char* kTableHashName = "XXH3-64";
constexpr std::string_view kBadTable = "a table cannot be opened";

// Hashes each table file whole, and RocksDB keeps the hash in its manifest. Its own checksums of
// blocks leave out the table's footer.
class TableHash final : public rocksdb::FileChecksumGenerator {
 public:
  void Update(const char* data, std::size_t size) override {
    hash_.Add({data, size});
    OfferCore();  // Flushes and compactions come by here for each block, and hold no lock.
  }
  void Finalize() override {}
  std::string GetChecksum() const override {
    return RecordWriter().U64(hash_.extent().hash).Take();
  }
  const char* Name() const override { return kTableHashName; }

 private:
  RunningHash hash_;
};

class TableHashes final : public rocksdb::FileChecksumGenFactory {
 public:
  std::unique_ptr<rocksdb::FileChecksumGenerator> CreateFileChecksumGenerator(
      const rocksdb::FileChecksumGenContext& /*context*/) override {
    return std::make_unique<TableHash>();
  }
  const char* Name() const override { return kTableHashName; }
};

// Stalls the database when RocksDB fails, except when a compaction only has to wait for space.
class ErrorWatch final : public rocksdb::EventListener {
 public:
  explicit ErrorWatch(Database::Rocks& rocks) : rocks_(rocks) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/,
                         rocksdb::Status* error) override {
    if (IsHardError(*error)) rocks_.Stall(rocks_.Convert(*error));
  }

  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/, rocksdb::Status error,
                            bool* recover) override {
    if (IsHardError(error)) *recover = false;
  }

 private:
  static bool IsHardError(const rocksdb::Status& error) {
    return error.severity() >= rocksdb::Status::Severity::kHardError;
  }

  Database::Rocks& rocks_;
};

// Lowers the priority of the threads on which RocksDB flushes and compacts.
class LowPriority final : public rocksdb::EventListener {
 public:
  void OnFlushBegin(rocksdb::DB* /*db*/, const rocksdb::FlushJobInfo& /*job*/) override {
    MarkCostlyThread();
  }
  void OnCompactionBegin(rocksdb::DB* /*db*/, const rocksdb::CompactionJobInfo& /*job*/) override {
    MarkCostlyThread();
  }
};

// Sends RocksDB's errors to our log. In its own log file, a second write after a failed one trips
// an assertion.
class ErrorLog final : public rocksdb::Logger {
 public:
  ErrorLog() : Logger(rocksdb::ERROR_LEVEL) {}

  using Logger::Logv;
  void LogHeader(const char* /*format*/, va_list /*values*/) override {}
  void Logv(const char* format, va_list values) override {
    std::array<char, 1024> line{};
    std::vsnprintf(line.data(), line.size(), format, values);
    if (throttle_.Allow()) LogWarning("RocksDB: {}", line.data());
  }

 private:
  LogThrottle throttle_;
};

rocksdb::Options SmallOptions() {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(kCacheBytes, /*num_shard_bits=*/0);
  table.cache_index_and_filter_blocks = true;

  rocksdb::Options options;
  PinFormats(options, table);
  options.create_if_missing = true;
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.file_checksum_gen_factory = std::make_shared<TableHashes>();
  options.write_buffer_size = kMemtableBytes;
  options.max_write_buffer_number = 3;
  options.level0_slowdown_writes_trigger = kMaxLevel0Tables + 12;
  options.level0_stop_writes_trigger = kMaxLevel0Tables + 24;
  options.target_file_size_base = 16 << 20;
  // Every table stays open, so that no scan meets one that cannot be opened: see CheckLevel0Opens.
  options.max_open_files = -1;
  options.max_file_opening_threads = 1;
  options.bytes_per_sync = 1 << 20;  // For the same reason as File::WriteBehind.
  options.allow_fallocate = false;
  options.info_log = std::make_shared<ErrorLog>();
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  return options;
}

Status ToStatus(const std::string& directory, const rocksdb::Status& status) {
  if (status.ok()) return {};
  if (status.IsNoSpace()) return Error(Code::kDiskFull, "the disk of {} is full", directory);
  return Error(status.IsCorruption() ? Code::kCorruption : Code::kIoError, "RocksDB in {}: {}",
               directory, NameOpenFileLimit(status.ToString()));
}

// Fails if a table of level 0 cannot be opened. Every scan reads those, and so would fail too. It
// must not even begin: RocksDB 7.8 then frees the range deletions of the table before twice.
Status CheckLevel0Opens(const Database::Rocks& rocks, const rocksdb::Options& options) {
  std::vector<rocksdb::LiveFileMetaData> tables;
  rocks.db->GetLiveFilesMetaData(&tables);
  for (const rocksdb::LiveFileMetaData& table : tables) {
    if (table.level > 0) continue;
    const std::string path = rocks.directory + "/" + table.relative_filename;
    std::error_code missing;
    if (std::filesystem::file_size(path, missing) != table.size)
      return Error(Code::kCorruption, "{}: {} is missing or has the wrong size", kBadTable, path);
    RETURN_IF_ERROR(ToStatus(rocks.directory, rocksdb::SstFileReader(options).Open(path)));
  }
  return {};
}

// Opens a damaged database read-only, or returns null if even that fails. With `past_bad_tables` it
// ignores tables that cannot be opened, and also reads past damage in the log.
std::unique_ptr<Database::Rocks> OpenToRead(const std::string& directory, bool past_bad_tables) {
  rocksdb::Options options = SmallOptions();
  options.create_if_missing = false;
  options.paranoid_checks = !past_bad_tables;
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kPointInTimeRecovery;
  rocksdb::DB* db = nullptr;
  if (!rocksdb::DB::OpenForReadOnly(options, directory, &db).ok()) return nullptr;
  auto rocks = std::make_unique<Database::Rocks>(directory);
  rocks->db.reset(db);
  rocks->scan_refusal = CheckLevel0Opens(*rocks, options);
  if (IsDamage(rocks->scan_refusal)) rocks->NoteDamage(rocks->scan_refusal);
  return rocks;
}

Status AsCorruption(const Status& error) {
  return IsDamage(error) ? Status(Code::kCorruption, error.message()) : error;
}

// Finds the real cause of a failed open. RocksDB reports any table that it cannot open as a
// corruption of its manifest, whatever the reason.
Status Diagnose(const std::string& directory, const Status& refusal) {
  const auto says = [&](std::string_view words) {
    return refusal.message().find(words, directory.size()) != std::string::npos;
  };
  if (!says(".sst") && !says("MANIFEST-")) return refusal;
  const auto rocks = OpenToRead(directory, true);
  const Status tables = rocks ? rocks->VerifyTables(nullptr) : Status();
  if (IsDamage(tables)) return tables.In(kBadTable);
  return says("IO error") ? Status(Code::kIoError, refusal.message()) : refusal;
}

}  // namespace

Result<std::unique_ptr<Database>> Database::Open(const std::string& directory, RepairLog& repairs) {
  RETURN_IF_ERROR(MakeFolder(directory));
  RETURN_IF_ERROR(CheckTableFormats(directory));
  const ReserveRelease release(directory);
  auto rocks = std::make_unique<Rocks>(directory);
  ASSIGN_OR_RETURN(rocks->ledger, Ledger::Open(directory, repairs));
  RETURN_IF_ERROR(AsCorruption(rocks->ledger->Verify(nullptr)));
  rocks->environment = NewEnvironment(*rocks);
  rocksdb::Options options = SmallOptions();
  options.env = rocks->environment.get();
  options.listeners.push_back(std::make_shared<ErrorWatch>(*rocks));
  options.listeners.push_back(std::make_shared<LowPriority>());
  rocksdb::DB* db = nullptr;
  const auto open = [&] {
    return CatchExceptions([&] {
      const rocksdb::Status status = rocksdb::DB::Open(options, directory, &db);
      RETURN_IF_ERROR(CheckRecordFormats(directory, status));
      return ToStatus(directory, status);
    });
  };
  Status opened = open();
  if (opened.code() == Code::kCorruption &&
      OpensWithoutUnwrittenTail(directory, *rocks->ledger, open)) {
    opened = {};
  }
  rocks->db.reset(db);
  RETURN_IF_ERROR(rocks->stall());
  if (IsDamage(opened)) return AsCorruption(Diagnose(directory, opened));
  RETURN_IF_ERROR(opened);
  return std::make_unique<Database>(std::move(rocks));
}

Database::Remains Database::OpenRemains(const std::string& directory, const Status& damage) {
  // If only a table is bad, the logs have passed the ledger's check, so no write is missing. Reads
  // that need the bad table will fail.
  const bool only_tables = damage.message().starts_with(kBadTable);
  std::unique_ptr<Rocks> rocks = OpenToRead(directory, only_tables);
  if (!rocks) return {};
  return {std::make_shared<Database>(std::move(rocks)), only_tables};
}

Database::Rocks::~Rocks() {
  // The log is flushed to a table on closing. A bad byte in a table costs its block, but one in the
  // log costs every write after it.
  if (db && ledger && stall().ok() && CheckFree(directory, kMinFreeBytes).ok()) {
    rocksdb::FlushOptions at_once;
    at_once.allow_write_stall = true;
    db->Flush(at_once).PermitUncheckedError();
  }
  db.reset();  // This goes first, since its threads use the other members.
}

Status Database::Rocks::Convert(const rocksdb::Status& status) {
  Status converted = ToStatus(directory, status);
  if (status.IsPathNotFound()) converted = {Code::kCorruption, converted.message()};
  if (IsDamage(converted)) NoteDamage(converted);
  return converted;
}

bool Database::Rocks::IsCongested() const {
  using Properties = rocksdb::DB::Properties;
  const auto number = [this](const std::string& property) {
    std::uint64_t value = 0;
    return db->GetIntProperty(property, &value) ? value : 0;
  };
  if (!stall().ok()) return false;
  if (number(Properties::kNumImmutableMemTable) > 0 &&
      number(Properties::kCurSizeAllMemTables) >= 2 * kMemtableBytes) {
    return true;
  }
  std::string tables;
  return number(Properties::kNumRunningCompactions) > 0 &&
         db->GetProperty(Properties::kNumFilesAtLevelPrefix + "0", &tables) &&
         std::stoi(tables) >= kMaxLevel0Tables;
}

Status Database::Rocks::VerifyTables(const Pace& pace) const {
  std::vector<rocksdb::LiveFileMetaData> tables;
  db->GetLiveFilesMetaData(&tables);
  for (const rocksdb::LiveFileMetaData& table : tables) {
    if (table.file_checksum_func_name != kTableHashName) continue;
    const Status verified = VerifyFile(directory + "/" + table.relative_filename,
                                       {table.size, RecordReader(table.file_checksum).U64()}, pace);
    if (verified.code() != Code::kNotFound) {
      RETURN_IF_ERROR(verified);
      continue;
    }
    std::vector<rocksdb::LiveFileMetaData> now;  // A compaction may have replaced it.
    db->GetLiveFilesMetaData(&now);
    if (std::ranges::count(now, table.file_number, &rocksdb::LiveFileMetaData::file_number) > 0) {
      return {Code::kCorruption, verified.message()};
    }
  }
  return {};
}

Status Database::Rocks::Verify(const Pace& pace) {
  Status verified = ledger->Verify(pace);
  if (verified.ok()) verified = VerifyTables(pace);
  if (IsDamage(verified)) NoteDamage(verified);
  return verified;
}

void Database::Rocks::NoteDamage(const Status& cause) {
  const MutexLock lock(mutex_);
  if (damage_.ok()) damage_ = cause;
}

void Database::Rocks::Stall(const Status& cause) {
  const MutexLock lock(mutex_);
  if (stall_.ok()) stall_ = cause;
}

Status Database::Rocks::damage() const {
  const MutexLock lock(mutex_);
  return damage_;
}

Status Database::Rocks::stall() const {
  const MutexLock lock(mutex_);
  return stall_;
}

}  // namespace gorgeous::db
