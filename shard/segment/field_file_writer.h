#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "shard/segment/external_sorter.h"
#include "shard/segment/field_file.h"

namespace gorgeous::segment {

// Collects the values of some fields from a segment's payloads, and writes a field file of them.
// For one thread at a time.
class FieldFileWriter {
 public:
  // Is called about once for each megabyte that is written. If it fails, so does the writer.
  using Check = std::function<Status()>;

  // `fields` are distinct.
  FieldFileWriter(const std::string& scratch_folder, const FieldFileOwner& owner,
                  std::vector<points::FieldPath> fields, Check check);

  const std::vector<points::FieldPath>& fields() const { return fields_; }

  // Takes one row. They may come in any order. `slicer` only lets the thread offer its core.
  Status Add(std::uint32_t vertex, std::string_view payload, WorkSlicer& slicer);
  // See ExternalSorter::Park.
  Status Park() { return values_.Park(); }

  // Writes the new file `path` and syncs it. It also gets the fields of `old` that have the rising
  // numbers `kept`. The caller removes the file after a failure.
  Status Finish(const std::string& path, const FieldFile* old,
                std::span<const std::size_t> kept) &&;

 private:
  Status Count(std::uint64_t bytes);

  const std::string folder_;
  const FieldFileOwner owner_;
  const std::vector<points::FieldPath> fields_;
  const Check check_;
  points::FieldReader reader_;
  ExternalSorter values_;
  std::uint64_t unchecked_bytes_;
};

}  // namespace gorgeous::segment
