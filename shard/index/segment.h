#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>

#include "common/vector/space.h"

namespace gorgeous {

// How a segment spends its memory budget.
struct MemoryUse {
  std::uint64_t budget_bytes = 0;
  std::string quantizer;  // "pq", "rotated", or "none" for a segment that is scanned.
  std::uint32_t code_bytes_per_row = 0;
  std::uint32_t graph_degree = 0;
  std::uint64_t code_bytes = 0;
  std::uint64_t id_bytes = 0;
  std::uint64_t navigation_rows = 0;
  std::uint64_t navigation_bytes = 0;
  std::uint64_t graph_cache_rows = 0;
  std::uint64_t graph_cache_bytes = 0;
  std::uint64_t vector_cache_rows = 0;
  std::uint64_t vector_cache_bytes = 0;
  // The quantizer's tables. They do not grow with the rows, so they are outside the budget.
  std::uint64_t table_bytes = 0;

  // Never more than budget_bytes.
  std::uint64_t used_bytes() const {
    return code_bytes + id_bytes + navigation_bytes + graph_cache_bytes + vector_cache_bytes;
  }
};

struct SegmentInfo {
  Space space;
  std::uint64_t rows = 0;
  std::uint64_t file_bytes = 0;
  bool direct_io = false;  // False where the file system refuses O_DIRECT.
  MemoryUse memory;
};

struct SegmentData;

// An immutable index over some rows: one file, and the parts of it that stay in memory. Rows are
// numbered from 0 by locality; that number is a row's node. Thread-safe. The file may be removed
// while the segment is open.
class Segment {
 public:
  // Verifies and loads the parts that stay in memory. Blocks are verified as they are read.
  static Result<std::shared_ptr<const Segment>> Open(const std::string& path);
  // Loads no index, so it is good only for Scan and ReadVector.
  static Result<std::shared_ptr<const Segment>> OpenBlocks(const std::string& path);

  explicit Segment(std::unique_ptr<SegmentData> data);
  ~Segment();

  const SegmentInfo& info() const { return info_; }

  // Takes consecutive rows, from `first_node` on, as they were written. An error ends the scan.
  using RowVisitor =
      std::function<Status(std::uint32_t first_node, std::span<const std::int64_t> ids,
                           std::span<const std::byte> vectors)>;

  // Visits rows in node order, about a megabyte at a time, from the start of the block that holds
  // `from_node`. Blocks the calling thread.
  Status Scan(const RowVisitor& visit, std::uint32_t from_node = 0) const;

  // Fills `out` with one row's vector, as it was written. Blocks the calling thread.
  Status ReadVector(std::uint32_t node, std::span<std::byte> out) const;

  // Part of the file as it is, from an offset at the start of a page. Blocks the calling thread.
  Status ReadBytes(std::uint64_t offset_bytes, std::span<std::byte> out) const;

  // Reads the whole file again and checks every checksum. Blocks the calling thread. `pace` is told
  // the bytes of each step, and its error ends the work.
  Status Verify(const std::function<Status(std::uint64_t)>& pace = nullptr) const;

  // For the index library's own use.
  const SegmentData& data() const { return *data_; }

 private:
  std::unique_ptr<SegmentData> data_;
  SegmentInfo info_;
};

}  // namespace gorgeous
