#include "tools/readers/matrix.h"

#include <algorithm>
#include <cstring>

namespace gorgeous::readers {

Result<MatrixReader> MatrixReader::Start(ByteStream& stream, MatrixLayout layout) {
  if (layout.columns < 1 || layout.columns > kMaxDimension) {
    return Error(Code::kInvalidArgument,
                 "its header gives the dimension {}, but that must be from 1 to {}: is the file "
                 "damaged, or in another format?",
                 layout.columns, kMaxDimension);
  }
  if (layout.rows > kMaxRows) {
    return Error(Code::kLimitExceeded, "its header gives {} rows, but the limit is {}",
                 *layout.rows, kMaxRows);
  }
  MatrixReader reader(stream, layout);
  if (layout.column_major && !stream.remaining_bytes()) {
    RETURN_IF_ERROR(stream.Spool(layout.rows.value_or(0) * reader.row_bytes()));
  }
  RETURN_IF_ERROR(reader.CheckSize());
  return reader;
}

std::size_t MatrixReader::stored_row_bytes() const {
  return row_bytes() + (layout_.rows_state_length ? kInt32.bytes : 0);
}

Status MatrixReader::CheckSize() {
  const std::optional<std::uint64_t> bytes = stream_->remaining_bytes();
  if (!bytes) return {};
  const std::uint64_t whole_rows = *bytes / stored_row_bytes();
  if (layout_.rows) return whole_rows < *layout_.rows ? EndEarly(*bytes) : Status();
  if (*bytes % stored_row_bytes() != 0) {
    return Error(Code::kCorruption,
                 "the file is truncated, or its rows differ in length: {} bytes are not whole rows "
                 "of dimension {}",
                 *bytes, layout_.columns);
  }
  layout_.rows = whole_rows;
  return {};
}

Result<std::size_t> MatrixReader::Read(std::size_t max_rows, std::string& out) {
  const std::size_t wanted = std::min(max_rows, layout_.rows.value_or(kMaxRows) - rows_read_);
  ASSIGN_OR_RETURN(const std::size_t rows,
                   layout_.column_major ? ReadColumnMajor(wanted, out) : ReadRowMajor(wanted, out));
  if (layout_.big_endian && layout_.scalar.bytes > 1) {
    for (auto value = out.begin(); value != out.end(); value += layout_.scalar.bytes) {
      std::reverse(value, value + layout_.scalar.bytes);
    }
  }
  rows_read_ += rows;
  return rows;
}

Result<std::size_t> MatrixReader::ReadRowMajor(std::size_t rows, std::string& out) {
  out.resize(rows * stored_row_bytes());
  ASSIGN_OR_RETURN(const std::size_t got, stream_->Read(out));
  const std::size_t whole_rows = got / stored_row_bytes();
  if (layout_.rows_state_length) RETURN_IF_ERROR(StripLengths(whole_rows, out));
  if (whole_rows < rows && (layout_.rows || got % stored_row_bytes() != 0)) {
    RETURN_IF_ERROR(EndEarly(rows_read_ * stored_row_bytes() + got));
  }
  out.resize(whole_rows * row_bytes());
  return whole_rows;
}

Result<std::size_t> MatrixReader::ReadColumnMajor(std::size_t rows, std::string& out) const {
  const std::size_t bytes = layout_.scalar.bytes;
  out.resize(rows * row_bytes());
  std::string values(rows * bytes, '\0');
  for (std::size_t column = 0; column < layout_.columns; ++column) {
    const std::uint64_t first_value = column * layout_.rows.value_or(0) + rows_read_;
    RETURN_IF_ERROR(stream_->ReadAhead(first_value * bytes, values));
    for (std::size_t row = 0; row < rows; ++row) {
      std::memcpy(&out[row * row_bytes() + column * bytes], &values[row * bytes], bytes);
    }
  }
  return rows;
}

Status MatrixReader::StripLengths(std::size_t rows, std::string& stored) const {
  for (std::size_t row = 0; row < rows; ++row) {
    const char* start = &stored[row * stored_row_bytes()];
    const std::int64_t length = LoadInteger(kInt32, start);
    if (length != static_cast<std::int64_t>(layout_.columns)) {
      return Error(Code::kCorruption,
                   "row {} has the dimension {}, but row 0 has {}: is the file damaged?",
                   rows_read_ + row, length, layout_.columns);
    }
    std::memmove(&stored[row * row_bytes()], start + kInt32.bytes, row_bytes());
  }
  return {};
}

Status MatrixReader::CheckNothingFollows() {
  bool more = false;
  if (const std::optional<std::uint64_t> bytes = stream_->remaining_bytes()) {
    const std::uint64_t rows_passed = layout_.column_major ? 0 : rows_read_;
    more = *bytes > (layout_.rows.value_or(0) - rows_passed) * stored_row_bytes();
  } else if (layout_.rows == rows_read_) {
    ASSIGN_OR_RETURN(const std::string_view next, stream_->Peek(1));
    more = !next.empty();
  }
  if (!more) return {};
  return Error(Code::kCorruption,
               "the file is longer than the {} rows of dimension {} that its header gives: is it "
               "damaged, or of another element type?",
               layout_.rows.value_or(0), layout_.columns);
}

Status MatrixReader::EndEarly(std::uint64_t bytes) {
  const std::uint64_t whole_rows = bytes / stored_row_bytes();
  if (!layout_.may_be_cropped) return Truncated(whole_rows);
  if (bytes == layout_.rows.value_or(0) * layout_.columns) {
    return Error(Code::kCorruption,
                 "{}, which is one byte a value: if that is its type, give --format u8bin or i8bin",
                 Truncated(whole_rows).message());
  }
  if (whole_rows == 0 || bytes % stored_row_bytes() != 0) return Truncated(whole_rows);
  uncropped_rows_ = std::exchange(layout_.rows, whole_rows);
  return {};
}

Status MatrixReader::Truncated(std::uint64_t whole_rows) const {
  if (!layout_.rows) {
    return Error(Code::kCorruption, "the file is truncated: it ends inside row {}", whole_rows);
  }
  return Error(Code::kCorruption,
               "the file is truncated: its header gives {} rows of dimension {}, but it holds {}",
               *layout_.rows, layout_.columns, whole_rows);
}

}  // namespace gorgeous::readers
