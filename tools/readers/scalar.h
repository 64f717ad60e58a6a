#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "common/vector/space.h"

namespace gorgeous::readers {

// A type of number in a file. Floats take 2, 4 or 8 bytes, or 16 as this machine's long double;
// integers 1, 2, 4 or 8.
struct Scalar {
  enum class Kind : std::uint8_t { kFloat, kSigned, kUnsigned };

  Kind kind = Kind::kFloat;
  std::size_t bytes = 4;

  bool operator==(const Scalar&) const = default;
};

inline constexpr Scalar kFloat32{Scalar::Kind::kFloat, 4};
inline constexpr Scalar kInt8{Scalar::Kind::kSigned, 1};
inline constexpr Scalar kInt32{Scalar::Kind::kSigned, 4};
inline constexpr Scalar kUint8{Scalar::Kind::kUnsigned, 1};

// The element type with the same bytes, if there is one.
std::optional<ElementType> AsElementType(Scalar scalar);

// Both read one little-endian value, at any alignment. LoadInteger needs an integer type.
double LoadNumber(Scalar scalar, const char* value);
std::int64_t LoadInteger(Scalar scalar, const char* value);

}  // namespace gorgeous::readers
