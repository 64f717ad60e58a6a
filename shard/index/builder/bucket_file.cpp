#include "shard/index/builder/bucket_file.h"

#include <fcntl.h>

#include <algorithm>

namespace gorgeous {
namespace {

// Longer writes are no faster.
constexpr std::uint64_t kMaxBucketBufferBytes = 1 << 20;

}  // namespace

Result<BucketFile> BucketFile::Create(const std::string& directory, const Shape& shape) {
  ASSIGN_OR_RETURN(File file, File::Scratch(directory));
  return BucketFile(std::move(file), shape);
}

BucketFile::BucketFile(File file, const Shape& shape)
    : file_(std::move(file)),
      shape_(shape),
      buffer_records_(std::max<std::size_t>(
          1, std::min(kMaxBucketBufferBytes, shape.buffer_bytes / shape.buckets) /
                 shape.record_bytes)),
      added_(shape.buckets),
      written_(shape.buckets) {}

Status BucketFile::Add(std::size_t bucket, std::span<const std::byte> record) {
  if (added_[bucket] == shape_.bucket_records || record.size() != shape_.record_bytes)
    return Error(Code::kInternal, "a record does not fit bucket {} of {}", bucket, file_.path());
  buffers_.resize(shape_.buckets * buffer_records_ * shape_.record_bytes);
  const std::size_t slot = added_[bucket]++ - written_[bucket];
  std::ranges::copy(record, &buffers_[(bucket * buffer_records_ + slot) * shape_.record_bytes]);
  return slot + 1 == buffer_records_ ? WriteBuffer(bucket) : Status();
}

Status BucketFile::Flush() {
  for (std::size_t bucket = 0; bucket < shape_.buckets; ++bucket)
    RETURN_IF_ERROR(WriteBuffer(bucket));
  buffers_ = LargeArray<std::byte>();
  return {};
}

Status BucketFile::WriteBuffer(std::size_t bucket) {
  const std::uint64_t first = std::exchange(written_[bucket], added_[bucket]);
  if (first == added_[bucket]) return {};
  return file_.Write(OffsetOf(bucket, first),
                     std::span(buffers_).subspan(bucket * buffer_records_ * shape_.record_bytes,
                                                 (added_[bucket] - first) * shape_.record_bytes));
}

Status BucketFile::Read(std::size_t bucket, std::uint64_t first, std::span<std::byte> out) const {
  return file_.Read(OffsetOf(bucket, first), out);
}

void BucketFile::Discard(std::size_t bucket) const {
  // Where this fails, the space comes back with the whole file's.
  static_cast<void>(fallocate(file_.descriptor(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                              static_cast<off_t>(OffsetOf(bucket, 0)),
                              static_cast<off_t>(shape_.bucket_records * shape_.record_bytes)));
}

}  // namespace gorgeous
