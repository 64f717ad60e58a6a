#include "shard/segment/point_file.h"

#include <xxhash.h>

#include <cstring>

#include "shard/index/build.h"
#include "shard/segment/components.h"

namespace gorgeous::segment {
namespace {

// Up to this many rows ahead, reading on costs less than a lookup.
constexpr std::uint32_t kMaxRowsToSkip = 8;

Result<IdFilter> LoadIdFilter(const PagedFile& file, std::uint64_t offset, std::uint64_t words) {
  ASSIGN_OR_RETURN(const std::string bytes, file.Read(offset, words * sizeof(std::uint64_t)));
  std::vector<std::uint64_t> loaded(words);
  if (words > 0) std::memcpy(loaded.data(), bytes.data(), bytes.size());
  return IdFilter(std::move(loaded));
}

}  // namespace

std::uint32_t FingerprintOf(std::string_view vector, std::string_view payload) {
  return XXH3_64bits_withSeed(vector.data(), vector.size(),
                              XXH3_64bits(payload.data(), payload.size()));
}

Result<std::unique_ptr<const PointFile>> PointFile::Open(const std::string& path) {
  ASSIGN_OR_RETURN(std::unique_ptr<const PagedFile> file, PagedFile::Open(path, kPointFileMagic));
  ASSIGN_OR_RETURN(const std::string directory, file->ReadDirectory());
  ASSIGN_OR_RETURN(auto components, SplitDirectory(*file, directory));
  Decoder summary(components[Component::kSummary]);
  const PointFileInfo info{static_cast<std::int64_t>(summary.Varint()), summary.Varint(),
                           static_cast<IdType>(summary.Varint()), summary.Varint() != 0,
                           summary.Varint()};
  const std::uint64_t plain_bytes = summary.Varint();
  const std::optional<PayloadDecompressor> decompressor =
      PayloadDecompressor::Create(components[Component::kDictionary]);
  Decoder id_filter(components[Component::kIdFilter]);
  const std::uint64_t filter_offset = id_filter.Varint();
  std::uint64_t filter_words = id_filter.Varint();
  Decoder id_table(components[Component::kIdTable]);
  TableLayout keys_layout = TableLayout::Decode(id_table, *file);
  Decoder row_table(components[Component::kRowTable]);
  TableLayout rows_layout = TableLayout::Decode(row_table, *file);
  if (!(summary.ok() && id_filter.ok() && id_table.ok() && row_table.ok()) || !decompressor ||
      info.rows > kMaxSegmentRows || filter_words > kMaxSegmentRows ||
      (info.id_type != IdType::kInt64 && info.id_type != IdType::kString)) {
    return file->Malformed("directory");
  }

  // Every write tests the id filter, and every hit needs the fences of the rows. Those of the keys
  // come last, since only a key that is there needs them.
  std::uint64_t left_bytes = info.budget_bytes / (info.has_payloads ? 2 : 1);
  if (filter_words * sizeof(std::uint64_t) > left_bytes) filter_words = 0;
  ASSIGN_OR_RETURN(IdFilter filter, LoadIdFilter(*file, filter_offset, filter_words));
  left_bytes -= filter.words().size_bytes();
  ASSIGN_OR_RETURN(SortedTable rows, SortedTable::Open(*file, std::move(rows_layout), left_bytes));
  left_bytes -= rows.memory_bytes();
  ASSIGN_OR_RETURN(SortedTable keys, SortedTable::Open(*file, std::move(keys_layout), left_bytes));
  return std::make_unique<const PointFile>(std::move(file), info, plain_bytes, *decompressor,
                                           std::move(filter), std::move(keys), std::move(rows));
}

PointFile::PointFile(std::unique_ptr<const PagedFile> file, const PointFileInfo& info,
                     std::uint64_t plain_bytes, PayloadDecompressor decompressor, IdFilter filter,
                     SortedTable keys, SortedTable rows)
    : file_(std::move(file)),
      info_(info),
      plain_bytes_(plain_bytes),
      decompressor_(std::move(decompressor)),
      filter_(std::move(filter)),
      keys_(std::move(keys)),
      rows_(std::move(rows)) {}

std::uint64_t PointFile::memory_bytes() const {
  return filter_.words().size_bytes() + keys_.memory_bytes() + rows_.memory_bytes();
}

Result<KeyEntry> PointFile::DecodeEntry(const RecordReader& record) const {
  const std::string_view value = record.value();
  const std::uint64_t vertex = FromBigEndian(value.substr(0, kVertexBytes));
  const bool key_fits = info_.id_type == IdType::kString
                            ? record.key().size() <= kMaxIdBytes
                            : record.key().size() == sizeof(std::int64_t);
  if (!key_fits || value.size() != 2 * kVertexBytes || vertex >= info_.rows)
    return file_->Malformed("entry of an id");
  return KeyEntry{static_cast<std::uint32_t>(vertex),
                  static_cast<std::uint32_t>(FromBigEndian(value.substr(kVertexBytes)))};
}

Result<PointFile::StoredRow> PointFile::DecodeRow(std::string_view value, bool with_payload,
                                                  std::string& scratch) const {
  Decoder in(value);
  const std::string_view key = info_.id_type == IdType::kString ? in.String() : "";
  const auto payload = decompressor_.Decompress(with_payload ? in.rest() : "", scratch);
  if (!in.ok() || key.size() > kMaxIdBytes || !payload) return file_->Malformed("row");
  return StoredRow{key, *payload};
}

Result<std::optional<KeyEntry>> PointFile::Find(const HashedKey& key) const {
  if (!MayContain(key)) return std::optional<KeyEntry>();
  SortedTable::Cursor cursor(keys_);
  const bool found = cursor.Seek(key.key) && cursor.key() == key.key;
  RETURN_IF_ERROR(cursor.status());
  if (!found) return std::optional<KeyEntry>();
  ASSIGN_OR_RETURN(const KeyEntry entry, DecodeEntry(cursor));
  return std::optional(entry);
}

Result<std::string> PointFile::PayloadOf(std::string_view /*key*/, std::uint32_t vertex) const {
  std::string found;
  if (!info_.has_payloads) return found;
  const RowAddress row{.vertex = vertex};
  RETURN_IF_ERROR(Read({&row, 1}, true, [&](std::size_t, auto, std::string_view payload) {
    found = payload;
    return Status();
  }));
  return found;
}

Status PointFile::Read(std::span<const RowAddress> rows, bool with_payloads,
                       const RowVisitor& visit) const {
  const bool has_numbers = info_.id_type == IdType::kInt64;
  std::size_t index = 0;
  if (has_numbers && !(with_payloads && info_.has_payloads)) {
    for (; index < rows.size(); ++index)
      RETURN_IF_ERROR(visit(index, KeyOfNumber(rows[index].id), ""));
    return {};
  }
  const auto is_just_ahead = [&](std::size_t i) {
    return i > 0 && rows[i].vertex > rows[i - 1].vertex &&
           rows[i].vertex - rows[i - 1].vertex <= kMaxRowsToSkip;
  };
  SortedTable::Cursor cursor(rows_);
  // If one row is not cached, the others are unlikely to be, and the disk can read them together.
  if (rows.size() > 1) {
    cursor.BeforeFirstWait([&] {
      for (std::size_t i = index; i < rows.size(); ++i) {
        if (!is_just_ahead(i)) rows_.Prefetch(BigEndian(rows[i].vertex, kVertexBytes));
      }
    });
  }
  std::string scratch;
  for (; index < rows.size(); ++index) {
    const std::string wanted = BigEndian(rows[index].vertex, kVertexBytes);
    bool found = is_just_ahead(index) || cursor.Seek(wanted);
    while (found && cursor.key() < wanted) found = cursor.Next();
    RETURN_IF_ERROR(cursor.status());
    if (!found || cursor.key() != wanted) return file_->Malformed("table of rows");
    ASSIGN_OR_RETURN(const StoredRow row, DecodeRow(cursor.value(), with_payloads, scratch));
    RETURN_IF_ERROR(has_numbers ? visit(index, KeyOfNumber(rows[index].id), row.payload)
                                : visit(index, row.key, row.payload));
  }
  return {};
}

Status PointFile::ScanKeys(std::string_view from, const KeyVisitor& visit) const {
  SortedTable::Cursor cursor(keys_);
  for (bool found = cursor.Seek(from); found; found = cursor.Next()) {
    ASSIGN_OR_RETURN(const KeyEntry entry, DecodeEntry(cursor));
    ASSIGN_OR_RETURN(const bool go_on, visit(cursor.key(), entry.vertex));
    if (!go_on) break;
  }
  return cursor.status();
}

Status PointFile::ScanPayloads(std::string& cursor, const PayloadVisitor& visit) const {
  if (!info_.has_payloads) return {};
  SortedTable::Cursor records(rows_);
  std::string scratch;
  for (bool found = records.Seek(cursor); found; found = records.Next()) {
    const std::uint64_t vertex = FromBigEndian(records.key());
    if (vertex >= info_.rows) return file_->Malformed("vertex");
    ASSIGN_OR_RETURN(const StoredRow row, DecodeRow(records.value(), true, scratch));
    if (visit(static_cast<std::uint32_t>(vertex), row.payload)) continue;
    cursor = records.key();
    break;
  }
  return records.status();
}

}  // namespace gorgeous::segment
