#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "common/vector/space.h"

// Encodes fields by position, with no tags. It serves for database keys, for fixed formats such as
// row tables, and to read the records of release 0.1.0. Integers are big-endian, so that keys sort
// by them. Records that may gain fields use thrift/tagged_record.h instead.
namespace gorgeous::db {

class RecordWriter {
 public:
  RecordWriter& U8(std::uint8_t value) { return Append(value, 1); }
  RecordWriter& U32(std::uint32_t value) { return Append(value, 4); }
  RecordWriter& U64(std::uint64_t value) { return Append(value, 8); }
  // Flips the sign bit, so that negative numbers sort first.
  RecordWriter& I64(std::int64_t value);
  RecordWriter& F64(double value);
  // A U32 length, then the bytes.
  RecordWriter& Text(std::string_view value);
  // A U32 dimension, a U8 element type and a U8 metric.
  RecordWriter& VectorSpace(const Space& space);

  std::string Take() { return std::move(bytes_); }

 private:
  RecordWriter& Append(std::uint64_t value, int width_bytes);

  std::string bytes_;
};

// Reads what a RecordWriter wrote. Reading past the end yields zeros, so a caller can read all its
// fields and then check Finish once.
class RecordReader {
 public:
  explicit RecordReader(std::string_view bytes) : rest_(bytes) {}

  // Reads the version byte and refuses any but `known`.
  Status Version(std::uint8_t known);

  std::uint8_t U8() { return static_cast<std::uint8_t>(Take(1)); }
  std::uint32_t U32() { return static_cast<std::uint32_t>(Take(4)); }
  std::uint64_t U64() { return Take(8); }
  std::int64_t I64();
  double F64();
  std::string Text();
  Space VectorSpace();
  // Reads a U32 number of elements. One that the remaining bytes could not hold counts as damage,
  // and yields 0.
  std::uint32_t Count();

  // Fails with kCorruption unless every read was valid and no bytes are left.
  Status Finish() const;

 private:
  std::uint64_t Take(std::size_t width_bytes);

  std::string_view rest_;
  bool damaged_ = false;
};

}  // namespace gorgeous::db
