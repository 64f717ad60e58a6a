#pragma once

#include <string_view>

#include "common/base/status.h"
#include "tools/readers/byte_stream.h"
#include "tools/readers/matrix.h"

namespace gorgeous::readers {

inline constexpr std::string_view kNpyMagic = "\x93NUMPY";

// Reads the header of a NumPy array of floats, integers or booleans, in format version 1, 2 or 3.
// An array with one axis is one row.
Result<MatrixLayout> ReadNpyHeader(ByteStream& stream);

// Returns the header for a row-major, little-endian array. Its length does not depend on the sizes,
// so it can be rewritten in place.
std::string NpyHeader(ElementType type, std::uint64_t rows, std::uint32_t columns);

}  // namespace gorgeous::readers
