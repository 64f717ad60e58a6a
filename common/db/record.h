#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "common/vector/space.h"

// The encoding of keys and values. Integers are big-endian, so that keys sort by them. A value
// starts with a byte that holds its format's version.
namespace gorgeous::db {

class RecordWriter {
 public:
  RecordWriter& U8(std::uint8_t value) { return Append(value, 1); }
  RecordWriter& U32(std::uint32_t value) { return Append(value, 4); }
  RecordWriter& U64(std::uint64_t value) { return Append(value, 8); }
  // With the sign bit flipped, so that negative numbers sort first.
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

// Reading past the end yields zeros, and an error from Finish.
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
  // A U32 number of elements, which the bytes that are left could hold.
  std::uint32_t Count();

  // Whether the record was exactly as long as what was read, and made sense.
  Status Finish() const;

 private:
  std::uint64_t Take(std::size_t width_bytes);

  std::string_view rest_;
  bool damaged_ = false;
};

}  // namespace gorgeous::db
