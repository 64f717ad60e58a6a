#pragma once

#include <array>
#include <cstdint>
#include <span>

namespace gorgeous {

// A rotated code gives each axis a field of one of these widths, or none.
inline constexpr std::array<std::uint32_t, 4> kFieldBits = {8, 4, 2, 1};

// The bytes of a code that hold fields of each width, for successive axes.
using FieldBytes = std::array<std::uint32_t, kFieldBits.size()>;

// Divides at most `bytes` among axes of falling variance, so that estimated distances to near
// neighbours err the least.
FieldBytes ChooseFieldWidths(std::span<const float> variances, std::uint32_t bytes);

}  // namespace gorgeous
