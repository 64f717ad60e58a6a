#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "common/points/point_key.h"
#include "shard/segment/payload_codec.h"
#include "shard/segment/point_table.h"
#include "shard/segment/sorted_table.h"

namespace gorgeous::segment {

inline constexpr Magic kPointFileMagic = {'G', 'O', 'R', 'G', 'P', 'T', 'S', '\n'};

// What a point file says of its segment.
struct PointFileInfo {
  std::int64_t origin = 0;  // The segment's id on the node that built it.
  std::uint64_t rows = 0;
  IdType id_type = IdType::kInt64;
  bool has_payloads = false;
  // The part of the segment's memory budget that its vector index has left to the rest.
  std::uint64_t budget_bytes = 0;

  // With integer ids and no payloads, the vector index knows all there is to know of a hit.
  bool has_rows_table() const { return has_payloads || id_type == IdType::kString; }
};

// The file that holds a segment's keys and payloads, in two sorted tables: from key to vertex, and
// from vertex to key and payload. Near vectors have near vertices, so a query's hits often share a
// page. docs/disk-format.md describes the bytes.
class PointFile final : public PointTable {
 public:
  // It keeps at most half of the file's `budget_bytes` in memory if there are payloads, which
  // leaves the rest to field indexes, and otherwise at most all of it.
  static Result<std::unique_ptr<const PointFile>> Open(const std::string& path);

  const PointFileInfo& info() const { return info_; }
  const PagedFile& file() const { return *file_; }
  // The size of all its keys and payloads before compression.
  std::uint64_t plain_bytes() const { return plain_bytes_; }
  std::uint64_t memory_bytes() const;
  // The memory of the dictionary, which does not grow with the rows and is outside the budget.
  std::uint64_t dictionary_bytes() const { return decompressor_.memory_bytes(); }

  bool MayContain(const HashedKey& key) const override { return filter_.MayContain(key.hash); }
  Result<std::optional<KeyEntry>> Find(const HashedKey& key) const override;
  Result<std::string> PayloadOf(std::string_view key, std::uint32_t vertex) const override;
  Status Read(std::span<const RowAddress> rows, bool with_payloads,
              const RowVisitor& visit) const override;
  Status ScanKeys(std::string_view from, const KeyVisitor& visit) const override;
  Status ScanPayloads(std::string& cursor, const PayloadVisitor& visit) const override;

  // Only for Open.
  PointFile(std::unique_ptr<const PagedFile> file, const PointFileInfo& info,
            std::uint64_t plain_bytes, PayloadDecompressor decompressor, IdFilter filter,
            SortedTable keys, SortedTable rows);

 private:
  struct StoredRow {
    std::string_view key;  // Empty with integer ids.
    std::string_view payload;
  };

  Result<KeyEntry> DecodeEntry(const RecordReader& record) const;
  Result<StoredRow> DecodeRow(std::string_view value, bool with_payload,
                              std::string& scratch) const;

  const std::unique_ptr<const PagedFile> file_;
  const PointFileInfo info_;
  const std::uint64_t plain_bytes_;
  const PayloadDecompressor decompressor_;
  const IdFilter filter_;
  const SortedTable keys_;
  const SortedTable rows_;
};

// A vertex is stored in this many bytes, big-endian, and so is a fingerprint.
inline constexpr std::size_t kVertexBytes = 4;

}  // namespace gorgeous::segment
