#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/format/bits.h"

namespace gorgeous {

// The most for which a packed list's length always fits a byte.
inline constexpr std::uint32_t kMaxDegree = 60;

// An encoded adjacency list. kBitsSpareBytes past its end must be readable.
using PackedList = std::span<const std::uint8_t>;

// Packs adjacency lists, in memory and on disk alike: a count byte, a 3-bit width class for each
// neighbour, then the gaps between the sorted neighbours. Numbering nodes by locality keeps most
// gaps short.
class ListCodec {
 public:
  explicit ListCodec(std::uint64_t rows = 0);

  // The longest list of this degree. It is at most 255 for any segment.
  std::size_t MaxBytes(std::uint32_t degree) const;

  // `neighbours` holds at most kMaxDegree distinct nodes, in any order.
  std::vector<std::uint8_t> Encode(std::span<const std::uint32_t> neighbours) const;

  // Writes at most kMaxDegree nodes to `out` and returns their number, or -1 if the list is
  // malformed or names a node that does not exist.
  int Decode(PackedList list, std::uint32_t* out) const {
    if (list.empty() || list[0] > kMaxDegree) return -1;
    const unsigned count = list[0];
    const std::size_t end_bit = list.size() * 8;
    std::size_t gap_bit = 8 + kClassBits * count;
    std::uint64_t node = 0;
    for (unsigned i = 0; i < count; ++i) {
      if (gap_bit > end_bit) return -1;
      const unsigned width = widths_[GetBits(list.data(), 8 + kClassBits * i, kClassBits)];
      node += GetBits(list.data(), gap_bit, width);
      gap_bit += width;
      out[i] = node;
    }
    return gap_bit <= end_bit && node < rows_ ? static_cast<int>(count) : -1;
  }

 private:
  static constexpr unsigned kClassBits = 3;

  std::uint64_t rows_;
  std::array<std::uint8_t, 1 << kClassBits> widths_{};
};

}  // namespace gorgeous
