#include "tools/readers/npy.h"

#include <algorithm>
#include <charconv>
#include <vector>

#include "tools/readers/matrix_headers.h"

namespace gorgeous::readers {
namespace {

// A plain array's header takes about 128 bytes.
constexpr std::int64_t kMaxHeaderBytes = 65535;

Status Damaged(std::string_view what) {
  return Error(Code::kCorruption, "the .npy header is damaged: {}", what);
}

void Skip(std::string_view& text, std::string_view letters) {
  text.remove_prefix(std::min(text.find_first_not_of(letters), text.size()));
}

// The header is a Python dict. Returns its text from the key's value on, or "".
std::string_view ValueOf(std::string_view header, std::string_view key) {
  for (const char quote : {'\'', '"'}) {
    const std::string quoted = fmt::format("{0}{1}{0}", quote, key);
    const std::size_t place = header.find(quoted);
    if (place == std::string_view::npos) continue;
    header.remove_prefix(place + quoted.size());
    Skip(header, ": ");
    return header;
  }
  return {};
}

// Reads a type such as '<f4': a byte order, a kind and a size.
Status ParseType(std::string_view value, MatrixLayout& layout) {
  if (value.empty()) return Damaged("it has no 'descr'");
  if (value.starts_with('[')) {
    return {Code::kInvalidArgument, "the array holds records: save a plain array of numbers"};
  }
  const std::string_view type = value.substr(1, value.find(value.front(), 1) - 1);
  const auto one_of = [&](std::size_t place, std::string_view letters) {
    return letters.find(type[place]) != std::string_view::npos;
  };
  const bool is_long_double =
      type.size() == 4 && type.ends_with("f16") && sizeof(long double) == 16;
  if (!is_long_double && (type.size() != 3 || !one_of(0, "<>|=") || !one_of(1, "fiub") ||
                          !one_of(2, type[1] == 'f' ? "248" : "1248"))) {
    return Error(Code::kInvalidArgument,
                 "the array's type is '{}', not a float or an integer: save "
                 "numpy.stack(rows).astype('float32')",
                 type.substr(0, 16));
  }
  layout.big_endian = type[0] == '>';
  layout.scalar.bytes = is_long_double ? sizeof(long double) : type[2] - '0';
  if (type[1] == 'i') layout.scalar.kind = Scalar::Kind::kSigned;
  if (type[1] == 'u' || type[1] == 'b') layout.scalar.kind = Scalar::Kind::kUnsigned;
  return {};
}

// Reads a shape such as (1000, 128), or (1000L, 128L) from Python 2.
Status ParseShape(std::string_view value, MatrixLayout& layout) {
  if (!value.starts_with('(')) return Damaged("it has no 'shape'");
  value.remove_prefix(1);
  std::vector<std::uint64_t> sizes;
  for (Skip(value, " "); !value.starts_with(')'); Skip(value, "L, ")) {
    const auto [stop, error] =
        std::from_chars(value.data(), value.data() + value.size(), sizes.emplace_back());
    if (error != std::errc()) return Damaged("its 'shape' is not a tuple of sizes");
    value.remove_prefix(stop - value.data());
  }
  if (sizes.empty() || sizes.size() > 2) {
    return Error(Code::kInvalidArgument,
                 "the array has {} axes, but needs 2: save array.reshape(-1, dimension)",
                 sizes.size());
  }
  layout.rows = sizes.size() == 2 ? sizes.front() : 1;
  layout.columns = sizes.back();
  return {};
}

Result<std::string> ReadDictionary(ByteStream& stream) {
  ASSIGN_OR_RETURN(const std::string start, ReadHeaderBytes(stream, kNpyMagic.size() + 2));
  if (!start.starts_with(kNpyMagic)) return Damaged("it does not start as NumPy's files do");
  const int version = static_cast<std::uint8_t>(start[kNpyMagic.size()]);
  if (version < 1 || version > 3) return Damaged(fmt::format("version {} is unknown", version));

  const Scalar length_type{Scalar::Kind::kUnsigned, version == 1 ? 2U : 4U};
  ASSIGN_OR_RETURN(const std::string length_bytes, ReadHeaderBytes(stream, length_type.bytes));
  const std::int64_t length = LoadInteger(length_type, length_bytes.data());
  if (length > kMaxHeaderBytes) {
    return Damaged(fmt::format("it claims {} bytes, but the limit is {}", length, kMaxHeaderBytes));
  }
  return ReadHeaderBytes(stream, length);
}

}  // namespace

Result<MatrixLayout> ReadNpyHeader(ByteStream& stream) {
  ASSIGN_OR_RETURN(const std::string header, ReadDictionary(stream));
  MatrixLayout layout;
  RETURN_IF_ERROR(ParseType(ValueOf(header, "descr"), layout));
  RETURN_IF_ERROR(ParseShape(ValueOf(header, "shape"), layout));
  const std::string_view order = ValueOf(header, "fortran_order");
  layout.column_major = order.starts_with("True");
  if (!layout.column_major && !order.starts_with("False")) {
    return Damaged("it has no 'fortran_order'");
  }
  return layout;
}

std::string NpyHeader(ElementType type, std::uint64_t rows, std::uint32_t columns) {
  constexpr std::size_t kBytes = 128;
  constexpr std::size_t kDictionaryBytes = kBytes - kNpyMagic.size() - 4;
  std::string_view name = type == ElementType::kFloat32 ? "<f4" : "<f2";
  if (ElementBytes(type) == 1) name = type == ElementType::kUint8 ? "|u1" : "|i1";
  std::string header(kNpyMagic);
  header += {1, 0, static_cast<char>(kDictionaryBytes), 0};
  header += fmt::format("{{'descr': '{}', 'fortran_order': False, 'shape': ({}, {}), }}", name,
                        rows, columns);
  header.resize(kBytes - 1, ' ');
  return header + '\n';
}

}  // namespace gorgeous::readers
