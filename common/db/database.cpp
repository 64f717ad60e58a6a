#include "common/db/database.h"

#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/table.h>
#include <rocksdb/write_batch.h>
#include <sys/statvfs.h>

#include "common/base/byte_size.h"
#include "common/db/torn_log.h"

namespace gorgeous::db {
namespace {

constexpr std::size_t kMemtableBytes = 2 << 20;
constexpr std::size_t kCacheBytes = 2 << 20;
// Debian builds RocksDB with assertions, and one of them can fire after a write meets a full disk.
constexpr std::uint64_t kMinFreeBytes = 8 << 20;

rocksdb::Options SmallOptions() {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(kCacheBytes, /*num_shard_bits=*/0);
  table.cache_index_and_filter_blocks = true;

  rocksdb::Options options;
  options.create_if_missing = true;
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.write_buffer_size = kMemtableBytes;
  options.max_write_buffer_number = 2;
  options.target_file_size_base = 16 << 20;
  options.max_open_files = 128;
  options.max_file_opening_threads = 1;
  options.allow_fallocate = false;
  options.info_log_level = rocksdb::WARN_LEVEL;
  options.keep_log_file_num = 2;
  options.max_log_file_size = 1 << 20;
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  return options;
}

// The lowest key above all that start with `prefix`, or "" if there is none.
std::string PrefixEnd(std::string_view prefix) {
  std::string end(prefix);
  while (!end.empty() && end.back() == '\xff') end.pop_back();
  if (!end.empty()) end.back() = static_cast<char>(static_cast<unsigned char>(end.back()) + 1);
  return end;
}

// An iterator that sees only the keys with one prefix.
class Cursor {
 public:
  Cursor(rocksdb::DB& db, std::string_view prefix)
      : end_(PrefixEnd(prefix)), lower_(prefix), upper_(end_) {
    rocksdb::ReadOptions options;
    options.iterate_lower_bound = &lower_;
    if (!end_.empty()) options.iterate_upper_bound = &upper_;
    iterator_.reset(db.NewIterator(options));
  }

  rocksdb::Iterator* operator->() const { return iterator_.get(); }

 private:
  const std::string end_;
  const rocksdb::Slice lower_;
  const rocksdb::Slice upper_;
  std::unique_ptr<rocksdb::Iterator> iterator_;
};

}  // namespace

struct Database::Rocks {
  Status Convert(const rocksdb::Status& status) const {
    if (status.ok()) return {};
    Code code = status.IsCorruption() ? Code::kCorruption : Code::kIoError;
    if (status.IsNoSpace()) code = Code::kDiskFull;
    return Error(code, "RocksDB in {}: {}", directory, status.ToString());
  }

  Status Visit(const Cursor& cursor, bool forwards, const Stepper& visit) const {
    for (; cursor->Valid(); forwards ? cursor->Next() : cursor->Prev()) {
      ASSIGN_OR_RETURN(const bool more,
                       visit(cursor->key().ToStringView(), cursor->value().ToStringView()));
      if (!more) break;
    }
    return Convert(cursor->status());
  }

  Status CheckRoom(std::uint64_t write_bytes) const {
    // It goes into RocksDB's log, and then into a table.
    const std::uint64_t needed = kMinFreeBytes + 2 * write_bytes;
    struct statvfs disk {};
    if (statvfs(directory.c_str(), &disk) != 0 || disk.f_blocks == 0) return {};
    if (std::uint64_t{disk.f_bavail} * disk.f_frsize >= needed) return {};
    return Error(Code::kDiskFull, "the disk of {} is full: less than {} is free", directory,
                 FormatByteSize(needed));
  }

  std::string directory;
  std::unique_ptr<rocksdb::DB> db;
};

Result<std::unique_ptr<Database>> Database::Open(const std::string& directory) {
  auto rocks = std::make_unique<Rocks>();
  rocks->directory = directory;
  rocksdb::DB* db = nullptr;
  const auto open = [&] {
    return rocks->Convert(rocksdb::DB::Open(SmallOptions(), directory, &db));
  };
  Status opened = open();
  if (opened.code() == Code::kCorruption && OpensWithoutUnwrittenTail(directory, open)) opened = {};
  RETURN_IF_ERROR(opened);
  rocks->db.reset(db);
  return std::make_unique<Database>(std::move(rocks));
}

Database::Database(std::unique_ptr<Rocks> rocks) : rocks_(std::move(rocks)) {}

Database::~Database() = default;

Result<std::optional<std::string>> Database::Get(std::string_view key) const {
  std::string value;
  const rocksdb::Status status = rocks_->db->Get({}, key, &value);
  if (status.IsNotFound()) return std::optional<std::string>();
  RETURN_IF_ERROR(rocks_->Convert(status));
  return std::optional(std::move(value));
}

Status Database::Scan(std::string_view prefix, const Visitor& visit) const {
  return ScanFrom(prefix, prefix,
                  [&](std::string_view key, std::string_view value) -> Result<bool> {
                    RETURN_IF_ERROR(visit(key, value));
                    return true;
                  });
}

Status Database::ScanFrom(std::string_view prefix, std::string_view from,
                          const Stepper& visit) const {
  const Cursor cursor(*rocks_->db, prefix);
  cursor->Seek(std::max(prefix, from));
  return rocks_->Visit(cursor, true, visit);
}

Status Database::ScanBackwards(std::string_view prefix, const Stepper& visit) const {
  const Cursor cursor(*rocks_->db, prefix);
  cursor->SeekToLast();
  return rocks_->Visit(cursor, false, visit);
}

Result<std::optional<std::string>> Database::FirstKey(std::string_view prefix,
                                                      std::string_view from) const {
  std::optional<std::string> first;
  RETURN_IF_ERROR(ScanFrom(prefix, from, [&](std::string_view key, std::string_view) {
    first = key;
    return false;
  }));
  return first;
}

Status Database::Write(const Changes& changes, Sync sync) {
  rocksdb::WriteBatch batch;
  for (const Change& change : changes) {
    switch (change.kind) {
      case Change::Kind::kPut:
        RETURN_IF_ERROR(rocks_->Convert(batch.Put(change.key, change.value)));
        break;
      case Change::Kind::kErase:
        RETURN_IF_ERROR(rocks_->Convert(batch.Delete(change.key)));
        break;
      case Change::Kind::kErasePrefix:
        RETURN_IF_ERROR(rocks_->Convert(batch.DeleteRange(change.key, PrefixEnd(change.key))));
        break;
      case Change::Kind::kEraseRange:
        RETURN_IF_ERROR(rocks_->Convert(batch.DeleteRange(change.key, change.value)));
        break;
    }
  }
  RETURN_IF_ERROR(CheckRoom(batch.GetDataSize()));
  rocksdb::WriteOptions options;
  options.sync = sync == Sync::kYes;
  return rocks_->Convert(rocks_->db->Write(options, &batch));
}

Status Database::CheckRoom(std::uint64_t write_bytes) const {
  return rocks_->CheckRoom(write_bytes);
}

Status Database::Reclaim(std::string_view prefix) {
  RETURN_IF_ERROR(CheckRoom(0));
  const std::string end = PrefixEnd(prefix);
  const rocksdb::Slice lower(prefix);
  const rocksdb::Slice upper(end);
  return rocks_->Convert(rocks_->db->CompactRange({}, &lower, end.empty() ? nullptr : &upper));
}

}  // namespace gorgeous::db
