#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "shard/index/row_file.h"
#include "shard/store/point.h"

namespace gorgeous::store {

// Points on their way into a segment, in scratch files that go away with this object or the
// process. Of points that share a key, the last wins. For one thread at a time.
class StagedRows {
 public:
  // Where a row's payload lies.
  struct Place {
    std::uint64_t offset_bytes = 0;
    std::uint32_t size_bytes = 0;
  };

  // Where all of a row lies.
  struct Handle {
    std::uint64_t row = 0;
    Place payload;
    std::uint32_t key_bytes = 0;  // They come just before the payload.
  };

  static Result<StagedRows> Create(const std::string& directory, const Schema& schema);

  // `payloads` is empty, or has one for each key. `vectors` has passed CheckVectors.
  Status Append(std::span<const std::string> keys, std::span<const std::byte> vectors,
                std::span<const std::string> payloads);
  Status Append(const Point& point) {
    return Append({&point.key, 1}, std::as_bytes(std::span(point.vector)), {&point.payload, 1});
  }
  // Copies a megabyte at a time. `progress` is told the rows copied, and its error ends the work.
  Status Append(const StagedRows& other, const std::function<Status(std::uint64_t)>& progress);

  // Visits every row in order. The key is valid during the call only.
  Status ScanKeys(
      const std::function<Status(std::uint64_t row, std::string_view key, Place)>& visit) const;
  Result<std::string> ReadPayload(Place place) const;

  // The last row of each key, in order.
  Result<std::vector<Handle>> Distinct() const;
  Result<Point> Read(const Handle& handle) const;

  const Schema& schema() const { return schema_; }
  std::uint64_t rows() const { return file_.rows(); }
  std::uint64_t size_bytes() const {
    return details_bytes_ + rows() * (schema_.space.vector_bytes() + sizeof(std::int64_t));
  }
  bool has_payloads() const { return has_payloads_; }
  // With string ids, its ids are 0 until they are replaced.
  RowFile& file() { return file_; }

 private:
  StagedRows(const Schema& schema, RowFile file, File details)
      : schema_(schema), file_(std::move(file)), details_(std::move(details)) {}

  Schema schema_;
  RowFile file_;
  File details_;  // For each row, the sizes of its key and payload, then both.
  std::uint64_t details_bytes_ = 0;
  bool has_payloads_ = false;
};

}  // namespace gorgeous::store
