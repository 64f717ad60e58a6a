// The part of RowTable that writes the records of a new segment.

#include <algorithm>

#include "common/base/background.h"
#include "common/db/record.h"
#include "shard/store/row_table.h"

namespace gorgeous::store {
namespace {

// RocksDB takes keys several times faster in order, so Record sorts its rows in runs of 2 MiB.
constexpr std::size_t kRunEntries = 128 << 10;

using IdAndVertex = std::pair<std::int64_t, std::uint32_t>;

// Gathers puts into unsynced writes of a bounded size.
class BatchedPuts {
 public:
  explicit BatchedPuts(db::Database& database) : database_(database) {}

  Status Put(std::string key, std::string value) {
    bytes_ += sizeof(db::Change) + key.size() + value.size();
    changes_.push_back(db::Change::Put(std::move(key), std::move(value)));
    return bytes_ < kWriteBytes ? Status() : Flush();
  }

  Status Flush() {
    bytes_ = 0;
    OfferCore();
    return database_.Write(std::exchange(changes_, {}), db::Sync::kNo);
  }

 private:
  // A client's write may have to wait for one of these, so they are small.
  static constexpr std::size_t kWriteBytes = 32 << 10;

  db::Database& database_;
  db::Changes changes_;
  std::size_t bytes_ = 0;
};

// Calls `progress` once in 4,096 rows.
Status Tick(const RowTable::Progress& progress, std::uint64_t done, std::uint64_t total) {
  if (done % 4096 != 0) return {};
  return progress(static_cast<double>(done) / static_cast<double>(total));
}

Status ScanIds(const Segment& segment, const std::function<Status(IdAndVertex)>& visit) {
  return segment.Scan(
      [&](std::uint32_t vertex, std::span<const std::int64_t> ids, std::span<const std::byte>) {
        for (const std::int64_t id : ids) RETURN_IF_ERROR(visit({id, vertex++}));
        return Status();
      });
}

}  // namespace

// RocksDB does the sorting, so that the keys need not fit in memory.
Result<std::uint64_t> RowTable::Sort(StagedRows& staged, const Progress& progress) const {
  BatchedPuts puts(database_);
  RETURN_IF_ERROR(staged.ScanKeys([&](std::uint64_t row, std::string_view key, auto place) {
    RETURN_IF_ERROR(Tick(progress, row, staged.rows()));
    return puts.Put(
        Key(Kind::kSorting, key),
        db::RecordWriter().U64(place.offset_bytes).U32(place.size_bytes).U64(row).Take());
  }));
  RETURN_IF_ERROR(puts.Flush());

  constexpr std::int64_t kReplaced = -1;
  std::vector<std::int64_t> ranks(staged.schema().id_type == IdType::kString ? staged.rows() : 0,
                                  kReplaced);
  std::int64_t distinct = 0;
  RETURN_IF_ERROR(
      database_.Scan(Key(Kind::kSorting), [&](std::string_view, std::string_view value) {
        const std::uint64_t row = db::RecordReader(value.substr(value.size() - sizeof(row))).U64();
        if (row < ranks.size()) ranks[row] = distinct;
        ++distinct;
        return Status();
      }));
  if (!ranks.empty()) {
    // A row that a later one replaces has no rank. It gets that of the very last row, which nothing
    // replaces, so the build drops it: a build keeps only the last row of each id.
    std::ranges::replace(ranks, kReplaced, std::int64_t{ranks.back()});
    RETURN_IF_ERROR(staged.file().ReplaceIds(0, ranks));
  }
  return static_cast<std::uint64_t>(distinct);
}

Status RowTable::Record(const Segment& segment, const Progress& progress) const {
  const std::uint64_t rows = segment.info().rows;
  BatchedPuts puts(database_);
  std::vector<IdAndVertex> run;
  run.reserve(std::min<std::uint64_t>(kRunEntries, rows));
  RETURN_IF_ERROR(ScanIds(segment, [&](IdAndVertex entry) {
    run.push_back(entry);
    if (run.size() == kRunEntries || entry.second + 1 == rows) {
      std::ranges::sort(run);
      for (const auto& [id, vertex] : run) {
        RETURN_IF_ERROR(
            puts.Put(Key(Kind::kRow, KeyOfNumber(id)), db::RecordWriter().U32(vertex).Take()));
      }
      run.clear();
    }
    return Tick(progress, entry.second, rows);
  }));
  return puts.Flush();
}

Status RowTable::RecordSorted(const Segment& segment, const StagedRows& staged,
                              const Progress& progress) const {
  std::vector<IdAndVertex> entries;
  entries.reserve(segment.info().rows);
  RETURN_IF_ERROR(ScanIds(segment, [&](IdAndVertex entry) {
    entries.push_back(entry);
    return Tick(progress, entry.second, 2 * segment.info().rows);
  }));
  std::ranges::sort(entries);

  const bool has_ranks = staged.schema().id_type == IdType::kString;
  const Status mismatch(Code::kCorruption, "the new segment's ids are not those of its rows");
  BatchedPuts puts(database_);
  std::size_t rank = 0;
  const auto record = [&](std::string_view key, std::string_view value) -> Status {
    key.remove_prefix(prefix_.size() + 1);
    const std::int64_t id = has_ranks ? static_cast<std::int64_t>(rank) : NumberOfKey(key);
    if (rank == entries.size() || entries[rank].first != id) return Status(mismatch);
    db::RecordReader place(value);
    ASSIGN_OR_RETURN(const std::string payload, staged.ReadPayload({place.U64(), place.U32()}));
    RETURN_IF_ERROR(puts.Put(Key(Kind::kRow, key),
                             db::RecordWriter().U32(entries[rank].second).Take() + payload));
    if (has_ranks) RETURN_IF_ERROR(puts.Put(Key(Kind::kRank, KeyOfNumber(id)), std::string(key)));
    return Tick(progress, entries.size() + rank++, 2 * entries.size());
  };
  RETURN_IF_ERROR(database_.Scan(Key(Kind::kSorting), record));
  if (rank != entries.size()) return Status(mismatch);
  RETURN_IF_ERROR(puts.Flush());
  RETURN_IF_ERROR(database_.Write({db::Change::ErasePrefix(Key(Kind::kSorting))}, db::Sync::kNo));
  return database_.Reclaim(Key(Kind::kSorting));
}

}  // namespace gorgeous::store
