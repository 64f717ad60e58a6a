#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "shard/index/build.h"
#include "shard/segment/point_file_writer.h"
#include "shard/segment/staged_rows.h"

namespace gorgeous::segment {

// The files of one segment, which docs/disk-format.md describes.
struct SegmentPaths {
  std::string index;
  std::string points;
  std::string fields;  // It exists only if a field is indexed.
};

// The memory for each row that a segment's point file and field indexes want.
std::uint32_t ReservedBytesPerRow(IdType id_type, bool has_payloads);

// Makes a Progress that reports a step of a build, which covers `from` to `to` of the whole.
Progress Reporting(const BuildOptions& options, const char* step, double from, double to);

// Stands for the vertex of a row that a later one with the same key has replaced.
inline constexpr std::uint32_t kReplacedRow = UINT32_MAX;

struct BuiltSegment {
  std::uint64_t rows = 0;
  std::vector<std::uint32_t> vertex_of_row;  // For each staged row.
};

// Writes a segment's vector index and its point file from `rows`, which must not be empty. Both are
// durable on return. The caller removes them after a failure.
Result<BuiltSegment> BuildSegmentFiles(StagedRows& rows, const BuildOptions& options,
                                       const SegmentPaths& paths, std::int64_t origin);

}  // namespace gorgeous::segment
