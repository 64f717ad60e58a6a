#pragma once

#include <cstdint>
#include <functional>

#include "shard/index/format/bits.h"
#include "shard/index/format/section.h"
#include "shard/index/resident/large_array.h"

namespace gorgeous {

struct IdRange {
  std::int64_t lowest = 0;
  std::int64_t highest = 0;
};

// Maps each vertex to its row's id in memory, so that a search can return a hit without reading its
// block. Ids are packed in as few bits as their range needs.
class IdTable {
 public:
  static std::uint64_t BytesFor(const IdRange& range, std::uint64_t rows);

  // Writes the ids of the first `rows` vertices. A segment that keeps no ids in memory passes 0.
  static Status Write(const IdRange& range, std::uint64_t rows,
                      const std::function<Result<std::int64_t>(std::uint32_t)>& id_of,
                      SectionWriter& out);
  Status Read(SectionReader& in, std::uint64_t rows);

  bool empty() const { return bytes() == 0; }
  std::uint64_t bytes() const { return bits_.empty() ? 0 : bits_.size() - kBitsSpareBytes; }

  std::int64_t operator[](std::uint32_t vertex) const {
    const std::uint64_t offset = width_ == 64
                                     ? LoadUnaligned<std::uint64_t>(&bits_[vertex * width_ / 8])
                                     : GetBits(bits_.data(), vertex * width_, width_);
    return static_cast<std::int64_t>(lowest_ + offset);
  }

 private:
  std::uint64_t lowest_ = 0;
  std::uint64_t width_ = 0;
  LargeArray<std::uint8_t> bits_;
};

}  // namespace gorgeous
