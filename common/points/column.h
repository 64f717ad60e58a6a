#pragma once

#include <cstdint>
#include <deque>
#include <memory_resource>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "common/base/deadline.h"

namespace gorgeous::points {

// A bitmap of rows. Row r is bit r % 64 of word r / 64.
using RowWords = std::vector<std::uint64_t>;

inline std::size_t WordsForRows(std::uint32_t rows) { return (std::size_t{rows} + 63) / 64; }
inline void SetRow(RowWords& words, std::uint32_t row) {
  words[row / 64] |= std::uint64_t{1} << row % 64;
}

// The values of one payload field in every row of a segment, dictionary-encoded so that a filter
// can test them quickly. Immutable.
//
// A value's code is its rank among the distinct values, from 1, so a range of values is a range of
// codes. A row has several values if its field is an array, so codes are kept in layers: layer n
// holds the code of each row's nth value, or 0 for none, in the narrowest integers that fit. A
// layer that would be mostly zeros is kept as a list of (code, row) pairs instead.
class Column {
 public:
  class Builder;

  // Returns the rows that have a value in one of the ranges. `bounds` has the form of
  // Filter::Expression::Test::bounds. If `slicer` says to stop, the answer means nothing.
  RowWords Select(std::span<const std::string> bounds, WorkSlicer& slicer) const;

  std::uint64_t bytes() const;

 private:
  struct Cell {
    std::uint32_t code;
    std::uint32_t row;
  };

  Column() = default;

  // The code of the least value not below `key`.
  std::uint32_t LowerBound(std::string_view key) const;
  template <typename Narrow>
  void Place(const std::deque<Cell>& cells, WorkSlicer& slicer);

  std::uint32_t rows_ = 0;
  std::string keys_;  // The distinct values, sorted and concatenated.
  // Where each code's value ends in `keys_`. The first is 0.
  std::vector<std::uint32_t> key_ends_;
  // The layers one after another, each padded to a multiple of 64 rows.
  std::variant<std::vector<std::uint8_t>, std::vector<std::uint16_t>, std::vector<std::uint32_t>>
      layers_;
  std::vector<Cell> listed_;  // The values that are in no layer, sorted by code.
};

class Column::Builder {
 public:
  // Adds one value of a row. Rows may come in any order, but a row's values must come together.
  // Returns about how many bytes the builder grew by. The caller keeps their sum below 4 GiB.
  std::size_t Add(std::uint32_t row, const std::string& key);

  // Takes no deadline, since it could not be resumed, and the whole scan would be lost.
  Column Finish(std::uint32_t rows) &&;

 private:
  struct Slot {
    std::uint32_t hash = 0;
    std::uint32_t number = kNone;
  };
  static constexpr std::uint32_t kNone = UINT32_MAX;

  void Grow();

  // Until Finish, values are numbered as they are first seen. The containers are such that neither
  // growing nor freeing them keeps a core for long, as it would with millions of map nodes.
  std::pmr::monotonic_buffer_resource key_bytes_;
  std::deque<std::string_view> keys_;  // By number.
  std::vector<Slot> slots_;            // A hash table with linear probing, at most half full.
  std::deque<Cell> cells_;
};

}  // namespace gorgeous::points
