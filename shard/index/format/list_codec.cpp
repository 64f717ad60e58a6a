#include "shard/index/format/list_codec.h"

#include <algorithm>
#include <bit>

namespace gorgeous {

ListCodec::ListCodec(std::uint64_t rows) : rows_(rows) {
  const unsigned vertex_bits = std::bit_width(rows);
  for (unsigned i = 0; i < widths_.size(); ++i) {
    widths_[i] = ((i + 1) * vertex_bits + widths_.size() - 1) / widths_.size();
    masks_[i] = (std::uint64_t{1} << widths_[i]) - 1;
  }
}

std::size_t ListCodec::MaxBytes(std::uint32_t degree) const {
  // The gaps add up to less than `rows_`, which bounds how many can be of the widest class.
  const std::uint64_t widest = std::min<std::uint64_t>(degree, rows_ >> widths_[6]);
  const std::size_t bits =
      degree * kClassBits + widest * widths_[7] + (degree - widest) * widths_[6];
  return 1 + (bits + 7) / 8;
}

std::vector<std::uint8_t> ListCodec::Encode(std::span<const std::uint32_t> neighbours) const {
  std::array<std::uint32_t, kMaxDegree> sorted{};
  const std::size_t count = neighbours.size();
  std::ranges::copy(neighbours, sorted.begin());
  std::sort(sorted.begin(), sorted.begin() + count);

  std::vector<std::uint8_t> bytes(MaxBytes(count) + kBitsSpareBytes);
  bytes[0] = count;
  std::size_t gap_bit = 8 + kClassBits * count;
  for (std::size_t i = 0; i < count; ++i) {
    const std::uint32_t gap = sorted[i] - (i == 0 ? 0 : sorted[i - 1]);
    unsigned width_class = 0;
    while (gap >> widths_[width_class] != 0) ++width_class;
    SetBits(bytes.data(), 8 + kClassBits * i, width_class);
    SetBits(bytes.data(), gap_bit, gap);
    gap_bit += widths_[width_class];
  }
  bytes.resize((gap_bit + 7) / 8);
  return bytes;
}

}  // namespace gorgeous
