#include "shard/segment/field_file_writer.h"

#include <algorithm>

#include "shard/segment/point_file.h"

namespace gorgeous::segment {
namespace {

constexpr std::uint64_t kBytesPerCheck = 1 << 20;
// A value's rows are written when there are this many, so that one which every row has takes little
// memory. It may then have several chunks for a window.
constexpr std::size_t kMaxPendingRows = 1 << 16;
// A group ends once its postings reach this share of the rows, and this many at least. It is stored
// only if it has enough values that reading them one by one would be slower.
constexpr std::uint64_t kGroupsPerSegment = 32;
constexpr std::uint64_t kMinGroupPostings = 2048;
constexpr std::uint64_t kMinGroupValues = 64;
// A group's record holds its last key beside a chunk.
constexpr std::size_t kMaxGroupKeyBytes = 4096;

// Turns sorted pairs of a key and a row into postings, and groups of them.
class PostingsWriter {
 public:
  PostingsWriter(TableWriter& values, ExternalSorter& groups, std::uint64_t rows)
      : values_(values),
        groups_(groups),
        group_limit_(std::max(kMinGroupPostings, rows / kGroupsPerSegment)),
        group_rows_(NoRows(rows)) {}

  Status Add(std::string_view key, std::uint32_t row) {
    if (key != key_) {
      WritePending();
      const bool same_field =
          key.substr(0, kFieldNumberBytes) == std::string_view(key_).substr(0, kFieldNumberBytes);
      if (!same_field || group_postings_ >= group_limit_) RETURN_IF_ERROR(EndGroup());
      key_ = key;
      if (group_values_++ == 0) group_first_ = key;
    }
    if (pending_.size() == kMaxPendingRows) WritePending();
    pending_.push_back(row);
    SetRow(group_rows_, row);
    ++group_postings_;
    return {};
  }

  Status Finish() {
    WritePending();
    return EndGroup();
  }

 private:
  void WritePending() {
    std::ranges::sort(pending_);
    pending_.erase(std::unique(pending_.begin(), pending_.end()), pending_.end());
    EncodePostings(pending_, [&](std::string_view chunk) { values_.Add(key_, chunk); });
    pending_.clear();
  }

  Status EndGroup() {
    Status outcome;
    if (group_values_ >= kMinGroupValues && key_.size() <= kMaxGroupKeyBytes) {
      EncodeRowWords(group_rows_, [&](std::string_view chunk) {
        std::string record;
        PutString(key_, record);
        if (outcome.ok()) outcome = groups_.Add(group_first_, record.append(chunk));
      });
    }
    std::ranges::fill(group_rows_, 0);
    group_values_ = group_postings_ = 0;
    return outcome;
  }

  TableWriter& values_;
  ExternalSorter& groups_;  // It holds them until the table of values is complete.
  const std::uint64_t group_limit_;
  std::string key_;
  std::vector<std::uint32_t> pending_;
  std::string group_first_;
  RowWords group_rows_;
  std::uint64_t group_values_ = 0;
  std::uint64_t group_postings_ = 0;
};

using RecordSink = std::function<Status(std::string_view key, std::string_view value)>;

// Passes on the records of one field, with the field's new number in their keys.
Status CopyField(const SortedTable& table, std::size_t old_number, std::size_t new_number,
                 const RecordSink& emit) {
  const std::string prefix = BigEndian(old_number, kFieldNumberBytes);
  SortedTable::Cursor cursor(table);
  std::string key;
  for (bool found = cursor.Seek(prefix); found && cursor.key().starts_with(prefix);
       found = cursor.Next()) {
    key.assign(cursor.key())
        .replace(0, kFieldNumberBytes, BigEndian(new_number, kFieldNumberBytes));
    RETURN_IF_ERROR(emit(key, cursor.value()));
  }
  return cursor.status();
}

// Gives the last key in a group's record the field number of its first.
Result<std::string> Renumbered(const FieldFile& old, std::string_view first,
                               std::string_view record) {
  Decoder in(record);
  const std::string_view last = in.String();
  if (!in.ok() || last.size() < kFieldNumberBytes) return old.file().Malformed("group of values");
  return std::string(record).replace(last.data() - record.data(), kFieldNumberBytes,
                                     first.substr(0, kFieldNumberBytes));
}

std::string DirectoryOf(const FieldFileOwner& owner, const TableLayout& values,
                        const TableLayout& groups, const std::vector<points::FieldPath>& fields) {
  std::string directory;
  PutVarint(static_cast<std::uint64_t>(owner.origin), directory);
  PutVarint(owner.rows, directory);
  values.Encode(directory);
  groups.Encode(directory);
  PutVarint(fields.size(), directory);
  for (const points::FieldPath& field : fields) {
    PutVarint(field.size(), directory);
    for (const std::string& name : field) PutString(name, directory);
  }
  return directory;
}

}  // namespace

FieldFileWriter::FieldFileWriter(const std::string& scratch_folder, const FieldFileOwner& owner,
                                 std::vector<points::FieldPath> fields, Check check)
    : folder_(scratch_folder),
      owner_(owner),
      fields_(std::move(fields)),
      check_(std::move(check)),
      values_(scratch_folder),
      unchecked_bytes_(kBytesPerCheck) {
  for (const points::FieldPath& field : fields_) reader_.Add(field);
}

Status FieldFileWriter::Count(std::uint64_t bytes) {
  unchecked_bytes_ += bytes;
  if (unchecked_bytes_ < kBytesPerCheck) return {};
  unchecked_bytes_ = 0;
  return check_();
}

Status FieldFileWriter::Add(std::uint32_t vertex, std::string_view payload, WorkSlicer& slicer) {
  Status outcome = Count(1);
  if (payload.empty()) return outcome;
  const std::string row = BigEndian(vertex, kVertexBytes);
  const auto add = [&](std::size_t field, const std::string& value) {
    slicer.Continue(WorkSlicer::kStepsPerRow / 4);
    if (outcome.ok()) outcome = values_.Add(BigEndian(field, kFieldNumberBytes) + value, row);
    if (outcome.ok()) outcome = Count(value.size() + row.size());
  };
  reader_.Read(payload, std::cref(add));
  return outcome;
}

Status FieldFileWriter::Finish(const std::string& path, const FieldFile* old,
                               std::span<const std::size_t> kept) && {
  RETURN_IF_ERROR(check_());
  ASSIGN_OR_RETURN(PagedFileWriter out, PagedFileWriter::Create(path, kFieldFileMagic));
  const auto sink_into = [&](TableWriter& table) -> RecordSink {
    return [&](std::string_view key, std::string_view value) {
      table.Add(key, value);
      return Count(key.size() + value.size());
    };
  };
  // The new fields come first, and the kept ones take the numbers after theirs.
  std::vector<points::FieldPath> all = fields_;
  for (const std::size_t number : kept) all.push_back(old->fields()[number]);

  TableWriter values(out);
  ExternalSorter new_groups(folder_);
  PostingsWriter postings(values, new_groups, owner_.rows);
  RETURN_IF_ERROR(
      std::move(values_).Finish([&](std::string_view key, std::string_view row) -> Status {
        RETURN_IF_ERROR(postings.Add(key, static_cast<std::uint32_t>(FromBigEndian(row))));
        return Count(key.size() + row.size());
      }));
  RETURN_IF_ERROR(postings.Finish());
  for (std::size_t i = 0; i < kept.size(); ++i)
    RETURN_IF_ERROR(CopyField(old->values(), kept[i], fields_.size() + i, sink_into(values)));
  const TableLayout values_layout = std::move(values).Finish();

  TableWriter groups(out);
  const RecordSink add_group = sink_into(groups);
  RETURN_IF_ERROR(std::move(new_groups).Finish(add_group));
  for (std::size_t i = 0; i < kept.size(); ++i) {
    RETURN_IF_ERROR(CopyField(old->groups(), kept[i], fields_.size() + i,
                              [&](std::string_view first, std::string_view stored) -> Status {
                                ASSIGN_OR_RETURN(const std::string record,
                                                 Renumbered(*old, first, stored));
                                return add_group(first, record);
                              }));
  }
  const TableLayout groups_layout = std::move(groups).Finish();
  return std::move(out).Finish(DirectoryOf(owner_, values_layout, groups_layout, all)).status();
}

}  // namespace gorgeous::segment
