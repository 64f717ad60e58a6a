#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "common/base/file.h"
#include "common/vector/space.h"
#include "shard/index/borrowed_rows.h"

namespace gorgeous {

// Where scratch files go.
struct ScratchSpace {
  std::string directory;
  // Files then stay in memory, unless a seccomp profile denies that, as release 0.1.0's does.
  bool prefers_memory = false;

  Result<File> NewFile() const;
};

// The input of a build: ids and vectors, staged on disk so that they need not fit in memory. The
// scratch files go away with this object or the process. One thread at a time may add rows; any
// number may read while none adds.
class RowFile {
 public:
  static Result<RowFile> Create(const ScratchSpace& scratch, const Space& space);

  // Adds rows of a segment without copying their vectors. All such rows come before any that Append
  // adds, and those of one segment come together, in the order of their vertices.
  Status Borrow(const std::shared_ptr<const Segment>& segment, std::span<const std::int64_t> ids,
                std::span<const std::uint32_t> vertices);
  // `vectors` holds ids.size() rows in the space's element type, which CheckVectors has passed.
  Status Append(std::span<const std::int64_t> ids, std::span<const std::byte> vectors);

  // Overwrites the ids of rows that have been appended, from `first_row` on.
  Status ReplaceIds(std::uint64_t first_row, std::span<const std::int64_t> ids);

  Status ReadIds(std::uint64_t first_row, std::span<std::int64_t> out) const;
  // Fills `out`, whose size is a whole number of vectors, from `first_row` on.
  Status ReadVectors(std::uint64_t first_row, std::span<std::byte> out) const;

  const Space& space() const { return space_; }
  std::uint64_t rows() const { return rows_; }
  std::span<const std::unique_ptr<BorrowedRows>> borrowed() const { return borrowed_; }
  // Returns null if the row is not borrowed.
  const BorrowedRows* BorrowedRowsAt(std::uint64_t row) const;
  // The rows before this one are borrowed.
  std::uint64_t first_own_row() const {
    return borrowed_.empty() ? 0 : borrowed_.back()->end_row();
  }

 private:
  RowFile(const Space& space, File ids, File vectors)
      : space_(space), ids_(std::move(ids)), vectors_(std::move(vectors)) {}

  Space space_;
  File ids_;
  File vectors_;
  std::vector<std::unique_ptr<BorrowedRows>> borrowed_;
  std::uint64_t rows_ = 0;
};

}  // namespace gorgeous
