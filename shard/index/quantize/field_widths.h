#pragma once

#include <array>
#include <cstdint>
#include <span>

namespace gorgeous {

// A rotated code stores each axis of a vector in a bit field of one of these widths, or drops it.
inline constexpr std::array<std::uint32_t, 4> kFieldBits = {8, 4, 2, 1};

// How many bytes of a code hold fields of each width. The widest fields go to the first axes.
using FieldBytes = std::array<std::uint32_t, kFieldBits.size()>;

// Divides at most `bytes` among axes of falling variance, so that estimated distances to near
// neighbours err the least.
FieldBytes ChooseFieldWidths(std::span<const float> variances, std::uint32_t bytes);

}  // namespace gorgeous
