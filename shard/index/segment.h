#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>

#include "common/base/file.h"
#include "common/vector/space.h"

namespace gorgeous {

// How a segment spends its memory budget. docs/index.md describes each part.
struct MemoryUse {
  std::uint64_t budget_bytes = 0;
  // The quantizer's name, then " in clusters" if there are any; or "none" without codes.
  std::string quantizer;
  std::uint32_t code_bytes_per_row = 0;
  std::uint64_t code_bytes = 0;  // With the sign codes, if it has any.
  std::uint64_t id_bytes = 0;
  std::uint64_t navigation_rows = 0;  // Or clusters, which take the navigation index's place.
  std::uint64_t navigation_bytes = 0;
  std::uint64_t graph_cache_rows = 0;
  std::uint64_t graph_cache_bytes = 0;
  std::uint64_t vector_cache_rows = 0;
  std::uint64_t vector_cache_bytes = 0;
  std::uint64_t releasable_bytes = 0;  // The part of that which Segment::LimitVectorCache can free.
  // The quantizer's tables. They do not grow with the rows, so they are outside the budget.
  std::uint64_t table_bytes = 0;

  // The memory that counts towards the budget, which it never exceeds.
  std::uint64_t used_bytes() const {
    return code_bytes + id_bytes + navigation_bytes + graph_cache_bytes + vector_cache_bytes;
  }
};

struct SegmentInfo {
  Space space;
  std::uint64_t rows = 0;
  std::uint64_t file_bytes = 0;
  bool direct_io = false;          // False where the file system refuses O_DIRECT.
  std::uint32_t graph_degree = 0;  // 0 for a segment without a graph.
  // What a scan of all its rows costs, where scoring one whole code costs 1.
  std::uint64_t scan_cost = 0;
};

struct SegmentData;

// An immutable vector index: one file, and the parts of it that stay in memory. SearchEngine
// searches it, and this class reads its rows back.
//
// Each row is a vertex of the index's graph. Vertices are numbered from 0 so that nearby vectors
// have nearby numbers, and a row's vertex is unrelated to its id. Thread-safe. The file may be
// removed while the segment is open.
class Segment {
 public:
  // Verifies and loads the parts that stay in memory. Blocks are verified as they are read.
  static Result<std::shared_ptr<const Segment>> Open(const std::string& path);
  // Opens the file without loading the index, for callers that need only Scan and ReadVector.
  static Result<std::shared_ptr<const Segment>> OpenBlocks(const std::string& path);

  explicit Segment(std::unique_ptr<SegmentData> data);
  ~Segment();

  const SegmentInfo& info() const { return info_; }
  MemoryUse memory() const;
  // Equal for open segments that share a quantizer, and null for one without codes.
  const void* quantizer_identity() const;

  // Frees cached vectors until at most `most_bytes` of them are left, or reads freed ones again up
  // to that limit. Only the number of pages that searches read changes. Blocks the calling thread.
  Status LimitVectorCache(std::uint64_t most_bytes) const;
  // What MemoryUse::releasable_bytes would be after that call.
  std::uint64_t VectorCacheBytesWithin(std::uint64_t most_bytes) const;

  // Receives consecutive rows, from `first_vertex` on, with vectors in the element type that they
  // were written in. An error ends the scan.
  using RowVisitor =
      std::function<Status(std::uint32_t first_vertex, std::span<const std::int64_t> ids,
                           std::span<const std::byte> vectors)>;

  // Visits rows in vertex order, about a megabyte at a time, from the start of the block that holds
  // `from_vertex`. Blocks the calling thread.
  Status Scan(const RowVisitor& visit, std::uint32_t from_vertex = 0) const;

  // Fills `out` with one row's vector, as it was written. Blocks the calling thread.
  Status ReadVector(std::uint32_t vertex, std::span<std::byte> out) const;

  // Reads the BuildOptions::sample_queries that it was built with. Blocks the calling thread.
  Result<std::vector<float>> ReadSampleQueries() const;

  // Opens its file again, for reads of any alignment that go through the page cache.
  Result<File> ReopenFile() const;

  // Reads raw bytes of the file. Blocks the calling thread.
  Status ReadBytes(std::uint64_t offset_bytes, std::span<std::byte> out) const;

  // Reads the whole file again and checks every checksum. Blocks the calling thread. `throttle` is
  // called with the bytes of each step, and may sleep, or return an error to stop the check.
  Status Verify(const std::function<Status(std::uint64_t)>& throttle = nullptr) const;

  // Only code in shard/index, and its tests, should use this.
  const SegmentData& data() const { return *data_; }

 private:
  std::unique_ptr<SegmentData> data_;
  SegmentInfo info_;
};

}  // namespace gorgeous
