#include "shard/index/resident/id_table.h"

#include <algorithm>
#include <array>
#include <bit>

namespace gorgeous {
namespace {

// Eight ids fill a whole number of bytes.
constexpr std::uint64_t kGroupIds = 8;

std::uint64_t WidthOf(const IdRange& range) {
  const unsigned width = std::bit_width(static_cast<std::uint64_t>(range.highest) -
                                        static_cast<std::uint64_t>(range.lowest));
  return width > kMaxFieldBits ? 64 : std::max(width, 1U);
}

std::uint64_t GroupCount(std::uint64_t rows) { return (rows + kGroupIds - 1) / kGroupIds; }

}  // namespace

std::uint64_t IdTable::BytesFor(const IdRange& range, std::uint64_t rows) {
  return GroupCount(rows) * WidthOf(range);
}

Status IdTable::Write(const IdRange& range, std::uint64_t rows,
                      const std::function<Result<std::int64_t>(std::uint32_t)>& id_of,
                      SectionWriter& out) {
  const std::uint64_t width = WidthOf(range);
  out.Put(range.lowest);
  out.Put(width);
  out.Put(BytesFor(range, rows));
  for (std::uint64_t first = 0; first < rows; first += kGroupIds) {
    std::array<std::uint8_t, 64 + kBitsSpareBytes> group{};
    for (std::uint64_t i = 0; i < kGroupIds && first + i < rows; ++i) {
      ASSIGN_OR_RETURN(const std::uint64_t id, id_of(first + i));
      SetBits(group.data(), i * width, id - static_cast<std::uint64_t>(range.lowest));
    }
    out.PutBytes(std::as_bytes(std::span(group).first(width)));
  }
  return {};
}

Status IdTable::Read(SectionReader& in, std::uint64_t rows) {
  RETURN_IF_ERROR(in.Get(lowest_));
  RETURN_IF_ERROR(in.Get(width_));
  RETURN_IF_ERROR(in.GetArray(bits_, kBitsSpareBytes));
  return in.Expect((width_ <= kMaxFieldBits || width_ == 64) &&
                       (empty() || bytes() == GroupCount(rows) * width_),
                   "id table");
}

}  // namespace gorgeous
