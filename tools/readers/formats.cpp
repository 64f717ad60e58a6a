#include "tools/readers/formats.h"

#include <algorithm>
#include <array>
#include <cctype>

#include "tools/readers/npy.h"

namespace gorgeous::readers {
namespace {

constexpr Scalar kUint32{Scalar::Kind::kUnsigned, 4};

// No header: each row starts with its length.
Result<MatrixLayout> ReadVecsHeader(ByteStream& stream, Scalar scalar) {
  ASSIGN_OR_RETURN(const std::string_view start, stream.Peek(kUint32.bytes));
  if (start.size() < kUint32.bytes) {
    return Status(Code::kCorruption, "the file is truncated: it ends inside row 0");
  }
  return MatrixLayout{.scalar = scalar,
                      .columns = static_cast<std::uint64_t>(LoadInteger(kUint32, start.data())),
                      .rows_state_length = true};
}

// IDX starts with two zeros, a type and a rank.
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

// The first axis counts rows, and the others are flattened: an image becomes one vector.
Result<MatrixLayout> ReadIdxHeader(ByteStream& stream, Scalar scalar) {
  ASSIGN_OR_RETURN(const std::string start, ReadHeaderBytes(stream, 4));
  const auto rank = static_cast<std::uint8_t>(start[3]);
  if (rank < 2) {
    return Error(Code::kInvalidArgument,
                 "an IDX file of rank {} holds labels, not vectors: use the file of images", rank);
  }
  MatrixLayout layout{.scalar = scalar, .columns = 1, .big_endian = true};
  for (int axis = 0; axis < rank && layout.columns <= kMaxDimension; ++axis) {
    ASSIGN_OR_RETURN(std::string bytes, ReadHeaderBytes(stream, kUint32.bytes));
    std::reverse(bytes.begin(), bytes.end());
    const auto size = static_cast<std::uint64_t>(LoadInteger(kUint32, bytes.data()));
    if (axis == 0) layout.rows = size;
    if (axis > 0) layout.columns *= size;
  }
  return layout;
}

// Formats with no magic number, which only their extension tells apart.
struct NamedFormat {
  std::string_view extension;
  Result<MatrixLayout> (*read_header)(ByteStream&, Scalar);
  Scalar scalar;
};

constexpr std::array<NamedFormat, 7> kNamedFormats = {{
    {".fbin", ReadBinHeader, kFloat32},
    {".u8bin", ReadBinHeader, kUint8},
    {".i8bin", ReadBinHeader, kInt8},
    {".ibin", ReadBinHeader, kInt32},
    {".fvecs", ReadVecsHeader, kFloat32},
    {".bvecs", ReadVecsHeader, kUint8},
    {".ivecs", ReadVecsHeader, kInt32},
}};

// In lower case, without ".gz" and without the ".crop_nb_N" of big-ann's cropped files.
std::string PlainName(std::string_view path) {
  std::string name(path.substr(path.rfind('/') + 1));
  for (char& letter : name) letter = std::tolower(static_cast<unsigned char>(letter));
  if (name.ends_with(".gz")) name.resize(name.size() - 3);
  return name.substr(0, name.rfind(".crop_nb_"));
}

Result<std::optional<MatrixLayout>> Found(const Result<MatrixLayout>& layout) {
  if (!layout.ok()) return layout.status();
  return std::optional(*layout);
}

}  // namespace

Result<std::optional<MatrixLayout>> ReadMatrixHeader(std::string_view path, ByteStream& stream) {
  ASSIGN_OR_RETURN(const std::string_view start, stream.Peek(kNpyMagic.size()));
  if (start.empty()) return Status(Code::kCorruption, "the file is empty");
  const std::string name = PlainName(path);
  if (start == kNpyMagic || name.ends_with(".npy")) return Found(ReadNpyHeader(stream));
  for (const NamedFormat& format : kNamedFormats) {
    if (name.ends_with(format.extension)) return Found(format.read_header(stream, format.scalar));
  }
  if (const auto scalar = IdxScalar(start)) return Found(ReadIdxHeader(stream, *scalar));
  return std::optional<MatrixLayout>();
}

Result<bool> LooksLikeJson(ByteStream& stream) {
  const std::string name = PlainName(stream.name());
  if (name.ends_with(".jsonl") || name.ends_with(".ndjson") || name.ends_with(".json")) return true;
  constexpr std::size_t kPeekedBytes = 256;
  constexpr std::string_view kBlanksAndByteOrderMarks = " \t\r\n\xEF\xBB\xBF\xFF\xFE";
  ASSIGN_OR_RETURN(const std::string_view start, stream.Peek(kPeekedBytes));
  const std::size_t first = start.find_first_not_of(kBlanksAndByteOrderMarks);
  return first != std::string_view::npos && start[first] == '{';
}

bool HasBinaryExtension(std::string_view path) {
  const std::string name = PlainName(path);
  const auto fits = [&](const NamedFormat& format) { return name.ends_with(format.extension); };
  return name.ends_with(".npy") || std::ranges::any_of(kNamedFormats, fits);
}

Result<MatrixLayout> ReadBinHeader(ByteStream& stream, Scalar scalar) {
  ASSIGN_OR_RETURN(const std::string header, ReadHeaderBytes(stream, 2 * kUint32.bytes));
  return MatrixLayout{.scalar = scalar,
                      .columns = static_cast<std::uint64_t>(LoadInteger(kUint32, &header[4])),
                      .rows = LoadInteger(kUint32, &header[0])};
}

Result<std::string> ReadHeaderBytes(ByteStream& stream, std::size_t bytes) {
  std::string header(bytes, '\0');
  ASSIGN_OR_RETURN(const std::size_t got, stream.Read(header));
  if (got < bytes) return Status(Code::kCorruption, "the file is truncated inside its header");
  return header;
}

}  // namespace gorgeous::readers
