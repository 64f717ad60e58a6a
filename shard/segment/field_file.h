#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/base/deadline.h"
#include "common/points/field_reader.h"
#include "shard/segment/postings.h"
#include "shard/segment/sorted_table.h"

namespace gorgeous::segment {

inline constexpr Magic kFieldFileMagic = {'G', 'O', 'R', 'G', 'F', 'L', 'D', '\n'};

// A key in a field file starts with the field's number, in this many bytes. A value follows, in the
// form of common/points/value_key.h.
inline constexpr std::size_t kFieldNumberBytes = 2;

// Says which segment a field file belongs to.
struct FieldFileOwner {
  std::int64_t origin = 0;
  std::uint64_t rows = 0;
};

// The file that holds a segment's field indexes. Its table of *values* has the postings of each
// value of each field, so a test for equality reads a page or two. A range may span millions of
// values, so its table of *groups* has the joint postings of runs of them, and a range reads single
// values only at its two ends. docs/disk-format.md describes the bytes. Immutable and thread-safe.
class FieldFile {
 public:
  static Result<std::shared_ptr<const FieldFile>> Open(const std::string& path,
                                                       const FieldFileOwner& owner,
                                                       std::uint64_t allowed_bytes);

  // A field's number is its place in this list.
  const std::vector<points::FieldPath>& fields() const { return fields_; }
  std::optional<std::size_t> NumberOf(const points::FieldPath& field) const;

  // Sets in `words` the rows in which the field has a value in one of the ranges. `bounds` has the
  // form of Filter::Expression::Test::bounds.
  Status Select(std::size_t field, std::span<const std::string> bounds, RowWords& words,
                WorkSlicer& slicer) const;

  const PagedFile& file() const { return *file_; }
  const SortedTable& values() const { return values_; }
  const SortedTable& groups() const { return groups_; }
  std::uint64_t memory_bytes() const { return values_.memory_bytes() + groups_.memory_bytes(); }

  // Only for Open.
  FieldFile(std::unique_ptr<const PagedFile> file, std::vector<points::FieldPath> fields,
            SortedTable values, SortedTable groups)
      : file_(std::move(file)),
        fields_(std::move(fields)),
        values_(std::move(values)),
        groups_(std::move(groups)) {}

 private:
  const std::unique_ptr<const PagedFile> file_;
  const std::vector<points::FieldPath> fields_;
  const SortedTable values_;
  const SortedTable groups_;
};

}  // namespace gorgeous::segment
