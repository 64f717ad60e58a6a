#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/format/bits.h"

namespace gorgeous {

// The longest adjacency list. Up to this degree, a packed list's length always fits a byte.
inline constexpr std::uint32_t kMaxDegree = 60;

// An encoded adjacency list. kBitsSpareBytes past its end must be readable.
using PackedList = std::span<const std::uint8_t>;

// Compresses adjacency lists, so that more of them fit in the graph cache and in blocks. A packed
// list is a count byte, a 3-bit width class for each neighbour, then the gaps between the sorted
// neighbours, each as wide as its class says. Numbering vertices by locality keeps most gaps short.
class ListCodec {
 public:
  explicit ListCodec(std::uint64_t rows = 0);

  // The most bytes that a list of this degree can take, which is at most 255 in any segment.
  std::size_t MaxBytes(std::uint32_t degree) const;

  // `neighbours` holds at most kMaxDegree distinct vertices, in any order.
  std::vector<std::uint8_t> Encode(std::span<const std::uint32_t> neighbours) const;

  // Writes at most kMaxDegree vertices to `out` and returns their number, or -1 if the list is
  // malformed or names a vertex that does not exist.
  int Decode(PackedList list, std::uint32_t* out) const {
    if (list.empty() || list[0] > kMaxDegree) return -1;
    const unsigned count = list[0];
    const std::size_t end_bit = list.size() * 8;
    std::size_t gap_bit = 8 + kClassBits * count;
    std::uint64_t vertex = 0;
    std::uint64_t classes = 0;
    for (unsigned i = 0; i < count; ++i) {
      if (gap_bit > end_bit) return -1;
      if (i % kClassesPerLoad == 0)
        classes = LoadUnaligned<std::uint64_t>(list.data() + 1 + kClassBits * i / 8);
      const std::size_t width_class = classes % widths_.size();
      classes >>= kClassBits;
      vertex += LoadUnaligned<std::uint64_t>(list.data() + gap_bit / 8) >> gap_bit % 8 &
                masks_[width_class];
      gap_bit += widths_[width_class];
      out[i] = vertex;
    }
    return gap_bit <= end_bit && vertex < rows_ ? static_cast<int>(count) : -1;
  }

 private:
  static constexpr unsigned kClassBits = 3;
  static constexpr unsigned kClassesPerLoad = 16;

  std::uint64_t rows_;
  std::array<std::uint8_t, 1 << kClassBits> widths_{};
  std::array<std::uint64_t, 1 << kClassBits> masks_{};  // Of those widths.
};

}  // namespace gorgeous
