#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

// The columns of a table, as seen in a sample of its first rows. Their names and cells are the
// evidence from which the readers guess what each column holds.
namespace gorgeous::readers {

// The most columns in a table, or keys in a JSON record: twice the largest dimension.
inline constexpr std::size_t kMaxColumns = 32768;

enum class CellKind : std::uint8_t {
  kEmpty,
  // NA, NaN, null and the like.
  kMissing,
  // Digits with a leading zero or plus sign, such as 007, which a number would lose.
  kCode,
  kInteger,
  // A number with a decimal point or comma, or an exponent.
  kFloat,
  kList,
  kBareList,
  kText,
};

// One cell of the sample, and the kind of value that it looks like.
struct Cell {
  explicit Cell(std::string_view written);

  bool is_number() const { return kind == CellKind::kInteger || kind == CellKind::kFloat; }

  // Without the blanks around it.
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
  // The number of cells that are neither empty nor missing.
  std::size_t filled() const;
  // Whether most of the filled cells are numbers.
  bool numeric() const;
  bool distinct() const;
};

// Names a column for a message: `column 3 ("year")`.
std::string DescribeColumn(std::span<const Column> columns, std::size_t index);
// A shorter form: its name in quotes, or `column 3` if it has none.
std::string ColumnLabel(std::span<const Column> columns, std::size_t index);

// The pattern that numbered columns share, such as "emb_#" for "Emb_12". Empty for a name without
// digits.
std::string NamePattern(std::string_view name);

// Puts columns of one pattern in the order of their numbers, since some programs sort v10 before
// v2. Names with several numbers are moved only if they have been sorted so.
void SortByNumbers(std::span<const Column> columns, std::span<std::size_t> list);

// Returns the columns that a flag lists, in its order. The list holds names, numbers from 1, ranges
// like v0:v127 and prefixes like emb_*, or is "none". An item that is both a name and a number is
// the name.
Result<std::vector<std::size_t>> FindColumns(std::span<const Column> columns,
                                             std::string_view list);

}  // namespace gorgeous::readers
