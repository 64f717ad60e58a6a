#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>

#include "common/base/file.h"
#include "common/vector/space.h"

namespace gorgeous {

// The input of a build: ids and vectors, staged on disk so that they need not fit in memory. The
// scratch files go away with this object or the process. Append is for one thread at a time; any
// number may read while none appends.
class RowFile {
 public:
  static Result<RowFile> Create(const std::string& directory, const Space& space);

  // `vectors` holds ids.size() rows in the space's element type, which CheckVectors has passed.
  Status Append(std::span<const std::int64_t> ids, std::span<const std::byte> vectors);

  // Overwrites the ids of rows that have been appended, from `first_row` on.
  Status ReplaceIds(std::uint64_t first_row, std::span<const std::int64_t> ids);

  Status ReadIds(std::uint64_t first_row, std::span<std::int64_t> out) const;
  // Fills `out`, whose size is a whole number of vectors, from `first_row` on.
  Status ReadVectors(std::uint64_t first_row, std::span<std::byte> out) const;

  const Space& space() const { return space_; }
  std::uint64_t rows() const { return rows_; }

 private:
  RowFile(const Space& space, File ids, File vectors)
      : space_(space), ids_(std::move(ids)), vectors_(std::move(vectors)) {}

  Space space_;
  File ids_;
  File vectors_;
  std::uint64_t rows_ = 0;
};

}  // namespace gorgeous
