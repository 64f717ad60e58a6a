#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "common/db/database.h"
#include "common/vector/row_set.h"

// What RocksDB holds for a segment. That is its deletion bitmap, which is the only part of it that
// changes, and for a segment of release 0.1.0 also its RowTable.
namespace gorgeous::store {

// The prefix of all of a segment's RocksDB keys.
std::string SegmentPrefix(std::int64_t segment_id);
// The ids of the segments that have any records.
Result<std::vector<std::int64_t>> SegmentsWithRecords(const db::Database& database);

// In a deletion bitmap, a row's bit is set while the row is live.
Result<RowSet> LoadDeletionBitmap(const db::Database& database, std::int64_t segment_id,
                                  std::uint32_t rows);
// Adds the changes that turn the bitmap `stored` into `live`.
void StoreDeletionBitmap(std::int64_t segment_id, const RowSet& stored, const RowSet& live,
                         db::Changes& changes);

}  // namespace gorgeous::store
