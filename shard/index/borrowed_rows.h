#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "common/base/file.h"
#include "shard/index/segment.h"

namespace gorgeous {

// Some rows of a segment, as the input of a build. They are read where they lie, so that a merge
// need not first copy them to a scratch file. A build reads each row several times, so these reads
// go through the page cache, unlike a search's. Any number of threads may read while none adds.
class BorrowedRows {
 public:
  static Result<std::unique_ptr<BorrowedRows>> Open(std::shared_ptr<const Segment> segment,
                                                    std::uint64_t first_row);
  BorrowedRows(std::shared_ptr<const Segment> segment, File file, std::uint64_t first_row)
      : segment_(std::move(segment)), file_(std::move(file)), first_row_(first_row) {}
  ~BorrowedRows() { file_.DropCache(); }

  // The vertices must rise, from one call to the next too.
  void Add(std::span<const std::uint32_t> vertices) {
    vertices_.insert(vertices_.end(), vertices.begin(), vertices.end());
  }

  const Segment& segment() const { return *segment_; }
  // Row first_row() + i of the build is vertex vertices()[i] of the segment.
  std::span<const std::uint32_t> vertices() const { return vertices_; }
  std::uint64_t first_row() const { return first_row_; }
  std::uint64_t end_row() const { return first_row_ + vertices_.size(); }

  // Writes the vectors of `count` rows, from the build's `row` on, as they were first written.
  Status ReadVectors(std::uint64_t row, std::size_t count, std::byte* out) const;
  // Replaces `list` with the stored neighbours of any vertex of the segment, which has a graph.
  Status ReadList(std::uint32_t vertex, std::vector<std::uint32_t>& list) const;

 private:
  const std::shared_ptr<const Segment> segment_;
  const File file_;
  const std::uint64_t first_row_;
  std::vector<std::uint32_t> vertices_;
};

}  // namespace gorgeous
