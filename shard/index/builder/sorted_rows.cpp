#include "shard/index/builder/sorted_rows.h"

#include <algorithm>
#include <cmath>
#include <filesystem>

#include "shard/index/builder/bucket_file.h"

namespace gorgeous {
namespace {

// The size of a bucket, and of all buckets' buffers together. Each write is then this squared over
// the data's size, so it grows with the square root of that, as far as the memory allows.
std::uint64_t SortingBytes(const BuildContext& context, std::uint64_t data_bytes) {
  constexpr double kUsualBytes = 64 << 20;
  constexpr double kWriteBytes = 256 << 10;
  const double wanted =
      std::max(kUsualBytes, std::sqrt(static_cast<double>(data_bytes) * kWriteBytes));
  return std::min(static_cast<std::uint64_t>(wanted), context.working_bytes() / 4);
}

// The segment must fit beside the copy, and its blocks may be half empty.
bool HasRoomForCopy(const BuildContext& context, std::uint64_t data_bytes) {
  constexpr std::uint64_t kOtherBytesPerRow = 256;
  std::error_code error;
  const std::uint64_t free_bytes = std::filesystem::space(context.directory(), error).available;
  return !error && free_bytes >= 3 * data_bytes + kOtherBytesPerRow * context.rows();
}

// Puts each row into the bucket of its range of vertices.
Status DistributeRows(const BuildContext& context, const LinkedRows& linked,
                      std::uint64_t bucket_rows, BucketFile& buckets, const BuildStep& step) {
  const std::size_t vector_bytes = context.space().vector_bytes();
  std::vector<std::byte> chunk;
  for (std::uint64_t first = 0; first < context.rows(); first += context.chunk_rows()) {
    RETURN_IF_ERROR(context.Report(step, first, context.rows()));
    const std::size_t count = std::min<std::uint64_t>(context.chunk_rows(), context.rows() - first);
    chunk.resize(count * vector_bytes);
    RETURN_IF_ERROR(context.file().ReadVectors(first, chunk));
    for (std::size_t i = 0; i < count; ++i) {
      RETURN_IF_ERROR(buckets.Add(linked.vertex_of_row[first + i] / bucket_rows,
                                  std::span(chunk).subspan(i * vector_bytes, vector_bytes)));
    }
  }
  return buckets.Flush();
}

// Rewrites each bucket, which is in the order of rows, in that of vertices.
Status SortBuckets(const BuildContext& context, const LinkedRows& linked, std::uint64_t bucket_rows,
                   BucketFile& buckets, const BuildStep& step) {
  const std::size_t vector_bytes = context.space().vector_bytes();
  LargeArray<std::byte> sorted(bucket_rows * vector_bytes);
  LargeArray<std::uint32_t> rows;
  std::vector<std::byte> chunk;
  for (std::uint64_t start = 0; start < context.rows(); start += bucket_rows) {
    const std::size_t bucket = start / bucket_rows;
    const auto own = std::span(linked.row_of_vertex).subspan(start, buckets.records(bucket));
    rows.assign(own.begin(), own.end());
    std::sort(rows.begin(), rows.end());
    for (std::size_t first = 0; first < rows.size(); first += context.chunk_rows()) {
      RETURN_IF_ERROR(context.Report(step, start + first, context.rows()));
      const std::size_t count = std::min(context.chunk_rows(), rows.size() - first);
      chunk.resize(count * vector_bytes);
      RETURN_IF_ERROR(buckets.Read(bucket, first, chunk));
      for (std::size_t i = 0; i < count; ++i) {
        std::copy_n(&chunk[i * vector_bytes], vector_bytes,
                    &sorted[(linked.vertex_of_row[rows[first + i]] - start) * vector_bytes]);
      }
    }
    RETURN_IF_ERROR(buckets.file().Write(start * vector_bytes,
                                         std::span(sorted).first(rows.size() * vector_bytes)));
  }
  return {};
}

}  // namespace

Result<std::optional<SortedRows>> SortRowsByVertex(const BuildContext& context,
                                                   const LinkedRows& linked,
                                                   const BuildStep& step) {
  const std::size_t vector_bytes = context.space().vector_bytes();
  const std::uint64_t data_bytes = std::uint64_t{context.rows()} * vector_bytes;
  if (data_bytes <= context.working_bytes() || !HasRoomForCopy(context, data_bytes))
    return std::optional<SortedRows>();
  const std::uint64_t memory_bytes = SortingBytes(context, data_bytes);
  const std::uint64_t bucket_rows = memory_bytes / (vector_bytes + sizeof(std::uint32_t));
  const std::size_t count = (context.rows() - 1) / bucket_rows + 1;
  if (count * vector_bytes > memory_bytes) return std::optional<SortedRows>();
  ASSIGN_OR_RETURN(
      BucketFile buckets,
      BucketFile::Create(context.directory(), {vector_bytes, count, bucket_rows, memory_bytes}));
  RETURN_IF_ERROR(DistributeRows(context, linked, bucket_rows, buckets, step.Part(0, 2)));
  RETURN_IF_ERROR(SortBuckets(context, linked, bucket_rows, buckets, step.Part(1, 2)));
  return std::optional(SortedRows{std::move(buckets.file()), linked.vertex_of_row});
}

}  // namespace gorgeous
