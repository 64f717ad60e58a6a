#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::readers {

// Of a table, or keys of a JSON record: the largest vector, and as many again.
inline constexpr std::size_t kMaxColumns = 32768;

enum class CellKind : std::uint8_t {
  kEmpty,
  // NA, NaN, null and the like.
  kMissing,
  // With a leading zero or plus sign.
  kCode,
  kInteger,
  // With either decimal mark, or an exponent.
  kFloat,
  kList,
  kBareList,
  kText,
};

// A cell of the first rows, from which a file's layout is guessed.
struct Cell {
  explicit Cell(std::string_view written);

  bool is_number() const { return kind == CellKind::kInteger || kind == CellKind::kFloat; }

  // Trimmed.
  std::string_view text;
  CellKind kind = CellKind::kText;
  // How many numbers it holds.
  std::uint32_t numbers = 0;
};

bool IsMissingWord(std::string_view text);
std::string Lowered(std::string_view text);

// Whether a column with this name holds ids, or vectors, unless a flag says otherwise.
bool IsIdName(std::string_view name);
bool IsVectorName(std::string_view name);

struct Column {
  // Empty if it has none.
  std::string name;
  std::vector<Cell> cells;

  std::size_t Count(CellKind kind) const;
  // Cells that are neither empty nor missing.
  std::size_t filled() const;
  // Whether most of those are numbers.
  bool numeric() const;
  bool distinct() const;
};

// `column 3 ("year")`.
std::string DescribeColumn(std::span<const Column> columns, std::size_t index);
// Its name in quotes, or else `column 3`.
std::string ColumnLabel(std::span<const Column> columns, std::size_t index);

// "emb_#" for "Emb_12". Empty for a name without digits.
std::string NamePattern(std::string_view name);

// Puts columns of one pattern in the order of their numbers, since some programs sort v10 before
// v2. Names with several numbers are moved only if they have been sorted so.
void SortByNumbers(std::span<const Column> columns, std::span<std::size_t> list);

// The columns that a flag lists, in its order: names, numbers from 1, ranges like v0:v127 and
// prefixes like emb_*, or "none". A name wins over a number.
Result<std::vector<std::size_t>> FindColumns(std::span<const Column> columns,
                                             std::string_view list);

}  // namespace gorgeous::readers
