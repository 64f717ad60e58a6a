#include "common/db/database.h"

#include <rocksdb/write_batch.h>

#include "common/db/free_space.h"
#include "common/db/rocks.h"

namespace gorgeous::db {
namespace {

// At normal priority, a larger write is a bulk write. So is an unsynced one, since no client waits
// for those.
constexpr std::size_t kMaxSmallWriteBytes = 32 << 10;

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

Status Visit(Database::Rocks& rocks, const Cursor& cursor, bool forwards, const Stepper& visit) {
  for (; cursor->Valid(); forwards ? cursor->Next() : cursor->Prev()) {
    ASSIGN_OR_RETURN(const bool more,
                     visit(cursor->key().ToStringView(), cursor->value().ToStringView()));
    if (!more) break;
  }
  return rocks.Convert(cursor->status());
}

rocksdb::Status AddTo(rocksdb::WriteBatch& batch, const Change& change) {
  switch (change.kind) {
    case Change::Kind::kPut:
      return batch.Put(change.key, change.value);
    case Change::Kind::kErase:
      return batch.Delete(change.key);
    case Change::Kind::kErasePrefix:
      return batch.DeleteRange(change.key, PrefixEnd(change.key));
    case Change::Kind::kEraseRange:
      break;
  }
  return batch.DeleteRange(change.key, change.value);
}

// A write needs twice its size, since it goes into RocksDB's log and then into a table.
Status CheckFreeSpaceAbove(std::uint64_t floor_bytes, const Database::Rocks& rocks,
                           std::uint64_t write_bytes) {
  return CheckFree(rocks.directory, floor_bytes + 2 * write_bytes);
}

Status WriteAbove(std::uint64_t floor_bytes, Database::Rocks& rocks, const Changes& changes,
                  Sync sync, Priority priority) {
  rocksdb::WriteBatch batch;
  for (const Change& change : changes) RETURN_IF_ERROR(rocks.Convert(AddTo(batch, change)));
  const std::size_t bytes = batch.GetDataSize();
  const auto write = [&]() -> Status {
    RETURN_IF_ERROR(CheckFreeSpaceAbove(floor_bytes, rocks, bytes));
    RETURN_IF_ERROR(rocks.stall());
    rocksdb::WriteOptions options;
    options.sync = sync == Sync::kYes;
    rocks.Stall(rocks.Convert(rocks.db->Write(options, &batch)));
    return rocks.stall();
  };
  const bool is_small = sync == Sync::kYes && bytes <= kMaxSmallWriteBytes;
  if (is_small || priority == Priority::kHigh) return write();
  return rocks.bulk_writes.Run(bytes, write);
}

}  // namespace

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
  RETURN_IF_ERROR(rocks_->scan_refusal);
  const Cursor cursor(*rocks_->db, prefix);
  cursor->Seek(std::max(prefix, from));
  return Visit(*rocks_, cursor, true, visit);
}

Status Database::ScanBackwards(std::string_view prefix, const Stepper& visit) const {
  RETURN_IF_ERROR(rocks_->scan_refusal);
  const Cursor cursor(*rocks_->db, prefix);
  cursor->SeekToLast();
  return Visit(*rocks_, cursor, false, visit);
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

Status Database::Write(const Changes& changes, Sync sync, Priority priority) {
  return WriteAbove(kMinFreeBytes, *rocks_, changes, sync, priority);
}

Status Database::WriteFromReserve(const Changes& changes) {
  constexpr std::uint64_t kLastFreeBytes = 256 << 10;
  Status written = Write(changes, Sync::kYes, Priority::kHigh);
  if (written.code() != Code::kDiskFull || !stall().ok()) return written;
  const MutexLock lock(rocks_->reserve_mutex);
  const ReserveRelease release(rocks_->directory);
  return WriteAbove(kLastFreeBytes, *rocks_, changes, Sync::kYes, Priority::kHigh);
}

Status Database::CheckFreeSpace(std::uint64_t write_bytes) const {
  return CheckFreeSpaceAbove(kMinFreeBytes, *rocks_, write_bytes);
}

void Database::FlushSoon() {
  if (!CheckFreeSpace(0).ok() || !stall().ok()) return;
  rocksdb::FlushOptions later;
  later.wait = false;
  later.allow_write_stall = true;
  rocks_->db->Flush(later).PermitUncheckedError();
}

Status Database::Reclaim(std::string_view prefix) {
  RETURN_IF_ERROR(CheckFreeSpace(0));
  RETURN_IF_ERROR(stall());
  const std::string end = PrefixEnd(prefix);
  const rocksdb::Slice lower(prefix);
  const rocksdb::Slice upper(end);
  return rocks_->Convert(rocks_->db->CompactRange({}, &lower, end.empty() ? nullptr : &upper));
}

std::uint64_t Database::ApproximateBytes(std::string_view prefix) const {
  std::string end = PrefixEnd(prefix);
  if (end.empty()) end = "\xff\xff";
  const rocksdb::Range range(prefix, end);
  std::uint64_t bytes = 0;
  const rocksdb::Status known = rocks_->db->GetApproximateSizes(
      {.include_memtables = true}, rocks_->db->DefaultColumnFamily(), &range, 1, &bytes);
  return known.ok() ? bytes : 0;
}

Status Database::Verify(const Pace& pace) { return rocks_->Verify(pace); }

Status Database::damage() const { return rocks_->damage(); }

Status Database::stall() const { return rocks_->stall(); }

}  // namespace gorgeous::db
