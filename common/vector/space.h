#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous {

// The values of both enums are stored on disk, and equal those in thrift/gorgeous.thrift.
enum class ElementType : std::uint8_t { kFloat32 = 1, kFloat16 = 2, kUint8 = 3, kInt8 = 4 };
enum class Metric : std::uint8_t { kL2 = 1, kInnerProduct = 2, kCosine = 3 };

inline constexpr std::uint32_t kMaxDimension = 16384;
// Larger values could overflow a float32 distance.
inline constexpr float kMaxMagnitude = 1e15F;
// A vector with no value as large as this is tiny: its squares are near to underflowing.
inline constexpr float kMinMagnitude = 1 / kMaxMagnitude;

std::size_t ElementBytes(ElementType type);

// "float32", "float16", "uint8", "int8"; "l2", "ip", "cosine".
std::string_view Name(ElementType type);
std::string_view Name(Metric metric);
Result<ElementType> ParseElementType(std::string_view name);
Result<Metric> ParseMetric(std::string_view name);

// What a collection's vectors are, and how they are compared.
struct Space {
  std::uint32_t dimension = 0;
  ElementType type = ElementType::kFloat32;
  Metric metric = Metric::kL2;

  std::size_t vector_bytes() const { return dimension * ElementBytes(type); }
  bool operator==(const Space&) const = default;
};

// Checks the dimension's range, and that both enums hold a known value.
Status Validate(const Space& space);

// Converts out.size() packed little-endian elements, at any alignment, to floats without loss.
void ToFloats(ElementType type, const std::byte* elements, std::span<float> out);

// Packs whole rows of floats as `space.type`. float16 rounds; a value that an integer type cannot
// hold exactly, or that overflows float16, is refused by row (counted from `first_row`) and column.
Status FromFloats(const Space& space, std::span<const float> rows, std::uint64_t first_row,
                  std::byte* out);

// Refuses NaN, infinity, values past kMaxMagnitude and, under cosine, zero and tiny vectors. The
// message starts with `noun` ("row", "query") and the row's number, counted from `first_row`.
Status CheckVectors(const Space& space, std::span<const float> rows, std::string_view noun,
                    std::uint64_t first_row);

}  // namespace gorgeous
