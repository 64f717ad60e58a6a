#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <variant>
#include <vector>

namespace gorgeous::points {

// Row r is bit r % 64 of word r / 64.
using RowWords = std::vector<std::uint64_t>;

inline std::size_t WordsForRows(std::uint32_t rows) { return (std::size_t{rows} + 63) / 64; }
inline void SetRow(RowWords& words, std::uint32_t row) {
  words[row / 64] |= std::uint64_t{1} << row % 64;
}

// The values of one field in every row. Immutable.
//
// A value's code is its place among the distinct values, from 1, so a range of values is a range
// of codes. Layer n holds the code of each row's nth value, or 0, in the fewest bytes that do.
// Values that too few rows have for a layer to pay are listed as pairs of code and row instead.
class Column {
 public:
  class Builder;

  // The rows with a value in one of the ranges, which are as in Filter::Expression::Test.
  RowWords Select(std::span<const std::string> bounds) const;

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
  void Place(std::span<const Cell> cells);

  std::uint32_t rows_ = 0;
  std::string keys_;                     // Distinct and sorted, end to end.
  std::vector<std::uint32_t> key_ends_;  // By code, so the first is 0.
  // One after another, each padded to a multiple of 64 rows.
  std::variant<std::vector<std::uint8_t>, std::vector<std::uint16_t>, std::vector<std::uint32_t>>
      layers_;
  std::vector<Cell> listed_;  // Sorted by code.
};

class Column::Builder {
 public:
  // Rows come in any order, but the values of each together. Returns about how many bytes the
  // builder grew by. The caller keeps their sum below 4 GiB.
  std::size_t Add(std::uint32_t row, const std::string& key);

  Column Finish(std::uint32_t rows) &&;

 private:
  // Until Finish, values are numbered as they are first seen.
  std::unordered_map<std::string, std::uint32_t> numbers_;
  std::vector<Cell> cells_;
};

}  // namespace gorgeous::points
