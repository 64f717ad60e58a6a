#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "tools/readers/byte_stream.h"
#include "tools/readers/matrix.h"

namespace gorgeous::readers {

// Tells a binary format by its extension or else by its first bytes, and reads its header. Returns
// nothing, and consumes nothing, if it knows neither.
Result<std::optional<MatrixLayout>> ReadMatrixHeader(std::string_view path, ByteStream& stream);

// By its extension, or by a first brace. Consumes nothing.
Result<bool> LooksLikeJson(ByteStream& stream);

// Whether the extension is that of .npy or another binary format.
bool HasBinaryExtension(std::string_view path);

// The header of .fbin and its kin: rows, then columns, as little-endian uint32.
Result<MatrixLayout> ReadBinHeader(ByteStream& stream, Scalar scalar);

// Reads the next `bytes` bytes, which belong to a header.
Result<std::string> ReadHeaderBytes(ByteStream& stream, std::size_t bytes);

}  // namespace gorgeous::readers
