#include "tools/readers/matrix_headers.h"

#include <algorithm>

namespace gorgeous::readers {
namespace {

constexpr Scalar kUint32{Scalar::Kind::kUnsigned, 4};

std::optional<Scalar> IdxScalar(std::string_view start) {
  if (start.size() < 3 || start[0] != 0 || start[1] != 0) return std::nullopt;
  switch (start[2]) {
    case 0x08:
      return kUint8;
    case 0x09:
      return kInt8;
    case 0x0B:
      return Scalar{Scalar::Kind::kSigned, 2};
    case 0x0C:
      return kInt32;
    case 0x0D:
      return kFloat32;
    case 0x0E:
      return Scalar{Scalar::Kind::kFloat, 8};
    default:
      return std::nullopt;
  }
}

}  // namespace

Result<MatrixLayout> ReadBinHeader(ByteStream& stream, Scalar scalar) {
  ASSIGN_OR_RETURN(const std::string header, ReadHeaderBytes(stream, 2 * kUint32.bytes));
  return MatrixLayout{.scalar = scalar,
                      .columns = static_cast<std::uint64_t>(LoadInteger(kUint32, &header[4])),
                      .rows = LoadInteger(kUint32, &header[0])};
}

Result<MatrixLayout> ReadVecsHeader(ByteStream& stream, Scalar scalar) {
  ASSIGN_OR_RETURN(const std::string_view start, stream.Peek(kUint32.bytes));
  if (start.size() < kUint32.bytes) {
    return Status(Code::kCorruption, "the file is truncated: it ends inside row 0");
  }
  return MatrixLayout{.scalar = scalar,
                      .columns = static_cast<std::uint64_t>(LoadInteger(kUint32, start.data())),
                      .rows_state_length = true};
}

bool StartsAsIdx(std::string_view start) { return IdxScalar(start).has_value(); }

Result<MatrixLayout> ReadIdxHeader(ByteStream& stream) {
  ASSIGN_OR_RETURN(const std::string start, ReadHeaderBytes(stream, 4));
  const std::optional<Scalar> scalar = IdxScalar(start);
  if (!scalar) return Status(Code::kCorruption, "it does not start as IDX files do");
  const auto rank = static_cast<std::uint8_t>(start[3]);
  if (rank < 2) {
    return Error(Code::kInvalidArgument,
                 "an IDX file of rank {} holds labels, not vectors: use the file of images", rank);
  }
  MatrixLayout layout{.scalar = *scalar, .columns = 1, .big_endian = true};
  for (int axis = 0; axis < rank && layout.columns <= kMaxDimension; ++axis) {
    ASSIGN_OR_RETURN(std::string bytes, ReadHeaderBytes(stream, kUint32.bytes));
    std::reverse(bytes.begin(), bytes.end());
    const auto size = static_cast<std::uint64_t>(LoadInteger(kUint32, bytes.data()));
    if (axis == 0) layout.rows = size;
    if (axis > 0) layout.columns *= size;
  }
  return layout;
}

Result<std::string> ReadHeaderBytes(ByteStream& stream, std::size_t bytes) {
  std::string header(bytes, '\0');
  ASSIGN_OR_RETURN(const std::size_t got, stream.Read(header));
  if (got < bytes) return Status(Code::kCorruption, "the file is truncated inside its header");
  return header;
}

}  // namespace gorgeous::readers
