#include "common/vector/space.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstring>

#include "common/vector/half.h"

namespace gorgeous {
namespace {

static_assert(std::endian::native == std::endian::little, "wire and disk formats are copied as is");

constexpr std::array<std::string_view, 4> kTypeNames = {"float32", "float16", "uint8", "int8"};
constexpr std::array<std::string_view, 3> kMetricNames = {"l2", "ip", "cosine"};

std::string_view NameAt(std::span<const std::string_view> names, std::size_t value) {
  return value >= 1 && value <= names.size() ? names[value - 1] : "unknown";
}

template <typename Enum>
Result<Enum> Parse(std::span<const std::string_view> names, std::string_view what,
                   std::string_view name) {
  std::string choices;
  for (std::size_t i = 0; i < names.size(); ++i) {
    if (names[i] == name) return static_cast<Enum>(i + 1);
    choices.append(i == 0 ? "" : ", ").append(names[i]);
  }
  return Error(Code::kInvalidArgument, "unknown {} '{}': use one of {}", what, name, choices);
}

// Returns whether `type` holds the value.
bool Pack(ElementType type, float value, std::byte* out) {
  if (type == ElementType::kFloat16) {
    const std::uint16_t half = FloatToHalf(value);
    std::memcpy(out, &half, sizeof(half));
    return std::isfinite(HalfToFloat(half));
  }
  const float lowest = type == ElementType::kInt8 ? -128 : 0;
  if (!(value >= lowest && value <= lowest + 255)) return false;
  const int whole = static_cast<int>(value);
  *out = static_cast<std::byte>(whole);
  return static_cast<float>(whole) == value;
}

}  // namespace

std::size_t ElementBytes(ElementType type) {
  if (type == ElementType::kFloat32) return 4;
  return type == ElementType::kFloat16 ? 2 : 1;
}

std::string_view Name(ElementType type) { return NameAt(kTypeNames, static_cast<unsigned>(type)); }
std::string_view Name(Metric metric) { return NameAt(kMetricNames, static_cast<unsigned>(metric)); }

Result<ElementType> ParseElementType(std::string_view name) {
  return Parse<ElementType>(kTypeNames, "element type", name);
}

Result<Metric> ParseMetric(std::string_view name) {
  return Parse<Metric>(kMetricNames, "metric", name);
}

Status Validate(const Space& space) {
  if (space.dimension < 1 || space.dimension > kMaxDimension) {
    return Error(Code::kInvalidArgument, "the dimension is {}, but must be from 1 to {}",
                 space.dimension, kMaxDimension);
  }
  RETURN_IF_ERROR(ParseElementType(Name(space.type)).status());
  return ParseMetric(Name(space.metric)).status();
}

void ToFloats(ElementType type, const std::byte* elements, std::span<float> out) {
  switch (type) {
    case ElementType::kFloat32:
      if (!out.empty()) std::memcpy(out.data(), elements, out.size_bytes());
      break;
    case ElementType::kFloat16:
      for (std::size_t i = 0; i < out.size(); ++i) {
        std::uint16_t half = 0;
        std::memcpy(&half, elements + 2 * i, sizeof(half));
        out[i] = HalfToFloat(half);
      }
      break;
    case ElementType::kUint8:
      for (std::size_t i = 0; i < out.size(); ++i) out[i] = static_cast<std::uint8_t>(elements[i]);
      break;
    case ElementType::kInt8:
      for (std::size_t i = 0; i < out.size(); ++i) out[i] = static_cast<std::int8_t>(elements[i]);
      break;
  }
}

Status FromFloats(const Space& space, std::span<const float> rows, std::uint64_t first_row,
                  std::byte* out) {
  if (space.type == ElementType::kFloat32) {
    if (!rows.empty()) std::memcpy(out, rows.data(), rows.size_bytes());
    return {};
  }
  const std::size_t element_bytes = ElementBytes(space.type);
  for (std::size_t i = 0; i < rows.size(); ++i) {
    if (!Pack(space.type, rows[i], out + i * element_bytes)) {
      return Error(Code::kInvalidArgument, "row {}, column {}: {} does not fit the type {}",
                   first_row + i / space.dimension, i % space.dimension, rows[i], Name(space.type));
    }
  }
  return {};
}

Status CheckVectors(const Space& space, std::span<const float> rows, std::string_view noun,
                    std::uint64_t first_row) {
  for (std::size_t row = 0; row * space.dimension < rows.size(); ++row) {
    const float* values = rows.data() + row * space.dimension;
    // No early exit, so that the compiler can vectorise the common case.
    unsigned in_range = 0;
    unsigned nonzero = 0;
    for (std::size_t column = 0; column < space.dimension; ++column) {
      in_range += std::abs(values[column]) <= kMaxMagnitude ? 1 : 0;
      nonzero += std::abs(values[column]) >= kMinMagnitude ? 1 : 0;
    }
    for (std::size_t column = 0; in_range != space.dimension; ++column) {
      const float value = values[column];
      if (std::abs(value) <= kMaxMagnitude) continue;
      const std::string place = fmt::format("{} {}, column {}", noun, first_row + row, column);
      if (std::isfinite(value)) {
        return Error(Code::kInvalidArgument, "{}: {} is past the limit of ±{}", place, value,
                     kMaxMagnitude);
      }
      return Error(Code::kInvalidArgument, "{}: the value is {}, but must be a finite number",
                   place, std::isnan(value) ? "NaN" : "infinity");
    }
    if (space.metric == Metric::kCosine && nonzero == 0) {
      if (std::any_of(values, values + space.dimension, [](float value) { return value != 0; })) {
        return Error(Code::kInvalidArgument,
                     "{} {} has only values under {}, too small to compute a cosine: scale it up",
                     noun, first_row + row, kMinMagnitude);
      }
      return Error(Code::kInvalidArgument, "{} {} is a zero vector, which has no cosine", noun,
                   first_row + row);
    }
  }
  return {};
}

}  // namespace gorgeous
