#include "shard/segment/field_file.h"

#include <algorithm>

#include "common/points/filter.h"
#include "common/points/payload.h"

namespace gorgeous::segment {
namespace {

// Collects the rows of ranges of keys.
class RangeReader {
 public:
  RangeReader(const FieldFile& file, RowWords& words, WorkSlicer& slicer)
      : file_(file.file()),
        values_(file.values()),
        groups_(file.groups()),
        words_(words),
        slicer_(slicer) {}

  // The range holds `begin` but not `end`.
  Status AddRange(std::string begin, const std::string& end) {
    if (!slicer_.Continue(WorkSlicer::kStepsPerLookup)) return slicer_.status();
    const bool is_one_value = end == begin + '\0';
    // A group is stored under its first key, in one record for each chunk.
    for (bool found = !is_one_value && groups_.Seek(begin); found; found = groups_.Next()) {
      Decoder in(groups_.value());
      const std::string_view last = in.String();
      if (!in.ok()) return file_.Malformed("group of values");
      if (groups_.key() >= end || last >= end) break;
      if (begin < groups_.key()) RETURN_IF_ERROR(AddValues(begin, groups_.key()));
      RETURN_IF_ERROR(AddChunk(in.rest()));
      begin.assign(last).push_back('\0');
    }
    RETURN_IF_ERROR(groups_.status());
    return AddValues(begin, end);
  }

 private:
  Status AddValues(std::string_view begin, std::string_view end) {
    for (bool found = values_.Seek(begin); found && values_.key() < end; found = values_.Next())
      RETURN_IF_ERROR(AddChunk(values_.value()));
    return values_.status();
  }

  Status AddChunk(std::string_view chunk) {
    if (!AddPostings(chunk, words_)) return file_.Malformed("postings");
    return slicer_.Continue(WorkSlicer::kStepsPerRow / 8 + chunk.size() / 4) ? Status()
                                                                             : slicer_.status();
  }

  const PagedFile& file_;
  SortedTable::Cursor values_;
  SortedTable::Cursor groups_;
  RowWords& words_;
  WorkSlicer& slicer_;
};

}  // namespace

Result<std::shared_ptr<const FieldFile>> FieldFile::Open(const std::string& path,
                                                         const FieldFileOwner& owner,
                                                         std::uint64_t allowed_bytes) {
  ASSIGN_OR_RETURN(std::unique_ptr<const PagedFile> file, PagedFile::Open(path, kFieldFileMagic));
  ASSIGN_OR_RETURN(const std::string directory, file->ReadDirectory());
  Decoder in(directory);
  in.Expect(in.Varint() == static_cast<std::uint64_t>(owner.origin));
  in.Expect(in.Varint() == owner.rows);
  TableLayout values_layout = TableLayout::Decode(in, *file);
  TableLayout groups_layout = TableLayout::Decode(in, *file);
  const std::uint64_t count = in.Varint();
  in.Expect(count <= kMaxFilterTests);
  std::vector<points::FieldPath> fields;
  while (in.ok() && fields.size() < count) {
    points::FieldPath& field = fields.emplace_back();
    const std::uint64_t names = in.Varint();
    in.Expect(names >= 1 && names <= kMaxPayloadDepth);
    while (in.ok() && field.size() < names) field.emplace_back(in.String());
  }
  if (!in.ok()) return file->Malformed("directory");
  ASSIGN_OR_RETURN(SortedTable values,
                   SortedTable::Open(*file, std::move(values_layout), allowed_bytes));
  ASSIGN_OR_RETURN(SortedTable groups, SortedTable::Open(*file, std::move(groups_layout),
                                                         allowed_bytes - values.memory_bytes()));
  return std::make_shared<const FieldFile>(std::move(file), std::move(fields), std::move(values),
                                           std::move(groups));
}

std::optional<std::size_t> FieldFile::NumberOf(const points::FieldPath& field) const {
  const auto found = std::ranges::find(fields_, field);
  if (found == fields_.end()) return {};
  return found - fields_.begin();
}

Status FieldFile::Select(std::size_t field, std::span<const std::string> bounds, RowWords& words,
                         WorkSlicer& slicer) const {
  const std::string number = BigEndian(field, kFieldNumberBytes);
  RangeReader reader(*this, words, slicer);
  for (std::size_t i = 0; i + 1 < bounds.size(); i += 2)
    RETURN_IF_ERROR(reader.AddRange(number + bounds[i], number + bounds[i + 1]));
  return {};
}

}  // namespace gorgeous::segment
