#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "common/base/file.h"
#include "shard/index/resident/large_array.h"

namespace gorgeous {

// Sorts records of one size into buckets, in a scratch file. It writes long runs, and a bucket is
// read in one, so data that is far larger than the page cache can be regrouped without a random
// read or write. For one thread at a time.
class BucketFile {
 public:
  struct Shape {
    std::size_t record_bytes;
    std::size_t buckets;
    std::uint64_t bucket_records;  // The most in one. Room that is not used takes no disk space.
    // For all buckets together, from the first Add until Flush. Each gets at least one record's.
    std::uint64_t buffer_bytes;
  };

  static Result<BucketFile> Create(const std::string& directory, const Shape& shape);

  Status Add(std::size_t bucket, std::span<const std::byte> record);
  // Must come between Add and the next two.
  Status Flush();

  // Fills `out` with a bucket's records from its `first` on, in the order in which they were added.
  Status Read(std::size_t bucket, std::uint64_t first, std::span<std::byte> out) const;
  // Gives a bucket's disk space back.
  void Discard(std::size_t bucket) const;

  std::uint64_t records(std::size_t bucket) const { return added_[bucket]; }
  // The buckets lie one after another in the file, each with room for Shape::bucket_records.
  File& file() { return file_; }

 private:
  BucketFile(File file, const Shape& shape);

  std::uint64_t OffsetOf(std::size_t bucket, std::uint64_t record) const {
    return (bucket * shape_.bucket_records + record) * shape_.record_bytes;
  }
  Status WriteBuffer(std::size_t bucket);

  File file_;
  Shape shape_;
  std::size_t buffer_records_;  // For each bucket.
  std::vector<std::uint64_t> added_;
  std::vector<std::uint64_t> written_;
  LargeArray<std::byte> buffers_;
};

}  // namespace gorgeous
