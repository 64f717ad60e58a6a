#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "shard/index/row_file.h"
#include "shard/segment/point.h"

namespace gorgeous::segment {

// Holds the input of a build on disk, since it may not fit in memory. The scratch files go away
// with this object or with the process. A key may be appended twice, and its last row wins. For one
// thread at a time.
class StagedRows {
 public:
  // Where a row's payload lies in the scratch file.
  struct Place {
    std::uint64_t offset_bytes = 0;
    std::uint32_t size_bytes = 0;
  };

  // All that Read needs to find a row.
  struct Handle {
    std::uint64_t row = 0;
    Place payload;
    std::uint32_t key_bytes = 0;  // The key lies just before the payload.
  };

  static Result<StagedRows> Create(const ScratchSpace& scratch, const Schema& schema);

  // Adds rows of a segment without copying their vectors, as RowFile::Borrow does.
  Status Borrow(const std::shared_ptr<const Segment>& segment,
                std::span<const std::uint32_t> vertices, std::span<const std::string> keys,
                std::span<const std::string> payloads);

  // `payloads` is empty, or has one for each key. `vectors` has passed CheckVectors.
  Status Append(std::span<const std::string> keys, std::span<const std::byte> vectors,
                std::span<const std::string> payloads);
  Status Append(const Point& point) {
    return Append({&point.key, 1}, std::as_bytes(std::span(point.vector)), {&point.payload, 1});
  }
  // Appends all the rows of `other`, a megabyte at a time. `progress` is told the number of rows
  // copied, and its error ends the work.
  Status Append(const StagedRows& other, const std::function<Status(std::uint64_t)>& progress);

  // Visits every row in order. The key is valid during the call only.
  Status ScanKeys(
      const std::function<Status(std::uint64_t row, std::string_view key, Place)>& visit) const;

  // Returns the last row of each key, in the order of appending.
  Result<std::vector<Handle>> Distinct() const;
  Result<Point> Read(const Handle& handle) const;
  // The same, but the vector is left empty.
  Result<Point> ReadDetails(const Handle& handle) const;
  // There must be a row.
  Result<Point> ReadLast() const;

  const Schema& schema() const { return schema_; }
  std::uint64_t rows() const { return file_.rows(); }
  // The size of the rows, whether they are borrowed or in scratch files.
  std::uint64_t size_bytes() const {
    return details_bytes_ + rows() * (schema_.space.vector_bytes() + sizeof(std::int64_t));
  }
  bool has_payloads() const { return has_payloads_; }
  // The ids and vectors, as the index builder reads them. With string ids, the ids are 0 until
  // BuildSegmentFiles replaces them with ranks.
  RowFile& file() { return file_; }

 private:
  StagedRows(const Schema& schema, RowFile file, File details)
      : schema_(schema), file_(std::move(file)), details_(std::move(details)) {}

  // Writes the keys and payloads of the next rows, and returns the ids for their RowFile.
  Result<std::vector<std::int64_t>> AppendDetails(std::span<const std::string> keys,
                                                  std::span<const std::string> payloads);

  Schema schema_;
  RowFile file_;
  File details_;  // For each row, the sizes of its key and payload, then both.
  std::uint64_t details_bytes_ = 0;
  bool has_payloads_ = false;
  // The sizes of the last row's details.
  std::uint32_t last_key_bytes_ = 0;
  std::uint32_t last_payload_bytes_ = 0;
};

}  // namespace gorgeous::segment
