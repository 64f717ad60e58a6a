#include "tools/readers/scalar.h"

#include <cstring>

#include "common/vector/half.h"

namespace gorgeous::readers {
namespace {

template <typename T>
T Load(const char* bytes) {
  T value;
  std::memcpy(&value, bytes, sizeof(value));
  return value;
}

}  // namespace

std::optional<ElementType> AsElementType(Scalar scalar) {
  if (scalar == kFloat32) return ElementType::kFloat32;
  if (scalar == Scalar{Scalar::Kind::kFloat, 2}) return ElementType::kFloat16;
  if (scalar == kUint8) return ElementType::kUint8;
  if (scalar == kInt8) return ElementType::kInt8;
  return std::nullopt;
}

double LoadNumber(Scalar scalar, const char* value) {
  if (scalar.kind == Scalar::Kind::kFloat) {
    if (scalar.bytes == 2) return HalfToFloat(Load<std::uint16_t>(value));
    if (scalar.bytes == 16) return static_cast<double>(Load<long double>(value));
    return scalar.bytes == 4 ? Load<float>(value) : Load<double>(value);
  }
  const std::int64_t whole = LoadInteger(scalar, value);
  if (scalar.kind == Scalar::Kind::kSigned) return static_cast<double>(whole);
  return static_cast<double>(static_cast<std::uint64_t>(whole));
}

std::int64_t LoadInteger(Scalar scalar, const char* value) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, value, scalar.bytes);
  if (scalar.kind == Scalar::Kind::kUnsigned) return static_cast<std::int64_t>(bits);
  const std::size_t spare_bits = 64 - 8 * scalar.bytes;
  return static_cast<std::int64_t>(bits << spare_bits) >> spare_bits;
}

}  // namespace gorgeous::readers
