#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "tools/readers/byte_stream.h"
#include "tools/readers/matrix.h"

// The headers of the simple binary formats. Each leaves the stream at the first row.
namespace gorgeous::readers {

// .fbin, .u8bin, .i8bin and .ibin start with the rows and then the columns, as little-endian
// uint32.
Result<MatrixLayout> ReadBinHeader(ByteStream& stream, Scalar scalar);

// .fvecs, .bvecs and .ivecs have no header: each row starts with its length.
Result<MatrixLayout> ReadVecsHeader(ByteStream& stream, Scalar scalar);

// IDX starts with two zeros, a type and a rank. The first axis counts rows, and the others are
// flattened: an image becomes one vector.
bool StartsAsIdx(std::string_view start);
Result<MatrixLayout> ReadIdxHeader(ByteStream& stream);

// Reads the next `bytes` bytes, which belong to a header.
Result<std::string> ReadHeaderBytes(ByteStream& stream, std::size_t bytes);

}  // namespace gorgeous::readers
