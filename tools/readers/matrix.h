#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/base/status.h"
#include "tools/readers/byte_stream.h"
#include "tools/readers/scalar.h"

namespace gorgeous::readers {

// Keeps rows x columns x bytes within 64 bits.
inline constexpr std::uint64_t kMaxRows = std::uint64_t{1} << 40;

// How a binary file arranges its matrix of numbers, after its header.
struct MatrixLayout {
  Scalar scalar;
  std::uint64_t columns = 0;
  // Unset where rows go on until the file ends.
  std::optional<std::uint64_t> rows;
  bool big_endian = false;
  bool column_major = false;
  // Each row starts with its number of columns, as a little-endian int32.
  bool rows_state_length = false;
  // Whether the file may end after any whole row. People cut .fbin files short and leave the
  // header.
  bool may_be_cropped = false;
};

// Reads the rows of any binary format. Errors count rows from 0.
class MatrixReader {
 public:
  // `stream` must be at the first row, and outlive the reader. Refuses sizes that are past their
  // limits or, if the file's size is known, more than it holds.
  static Result<MatrixReader> Start(ByteStream& stream, MatrixLayout layout);

  // `rows` is set if the header or the file's size tells.
  const MatrixLayout& layout() const { return layout_; }
  std::size_t row_bytes() const { return layout_.columns * layout_.scalar.bytes; }
  std::uint64_t rows_read() const { return rows_read_; }
  // The rows that the header claimed. Set once the file has turned out to be cut short.
  std::optional<std::uint64_t> uncropped_rows() const { return uncropped_rows_; }

  // Replaces `out` with the next rows, packed and little-endian: at most `max_rows`, and none at
  // the end. Returns their number.
  Result<std::size_t> Read(std::size_t max_rows, std::string& out);

  // Refuses a file that holds more than its rows. It can tell at any time where the file's size is
  // known, and otherwise after the last row, when it also verifies gzip's checksum.
  Status CheckNothingFollows();

 private:
  MatrixReader(ByteStream& stream, const MatrixLayout& layout)
      : stream_(&stream), layout_(layout) {}

  std::size_t stored_row_bytes() const;
  Status CheckSize();
  Result<std::size_t> ReadRowMajor(std::size_t rows, std::string& out);
  Result<std::size_t> ReadColumnMajor(std::size_t rows, std::string& out) const;
  Status StripLengths(std::size_t rows, std::string& stored) const;
  Status EndEarly(std::uint64_t bytes);
  Status Truncated(std::uint64_t whole_rows) const;

  ByteStream* stream_;
  MatrixLayout layout_;
  std::uint64_t rows_read_ = 0;
  std::optional<std::uint64_t> uncropped_rows_;
};

}  // namespace gorgeous::readers
