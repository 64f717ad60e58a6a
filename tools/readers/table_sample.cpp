#include "tools/readers/table_sample.h"

#include <algorithm>
#include <map>

namespace gorgeous::readers {
namespace {

constexpr std::size_t kSampleRows = 1000;
// Enough to tell the delimiter, past any title.
constexpr std::size_t kTrialRows = 200;
// Bounds the sample's memory, and still holds 8 of the widest rows.
constexpr std::size_t kSampleCells = 8 * kMaxColumns;
constexpr std::size_t kTrialCells = 2 * kMaxColumns;

struct Trial {
  TableSample sample;
  std::size_t score = 0;
};

std::size_t Weight(const SampleRow& row, char delimiter) {
  if (row.comment) return 0;
  std::size_t weight = 1;
  for (const Cell& cell : row.cells) {
    // In "1 ,2" the comma is the delimiter, so this cell is no evidence for blanks.
    if (delimiter == ' ' && cell.text.starts_with(',')) continue;
    // A bare list may be cells that the wrong delimiter left together, so it counts a little less.
    if (cell.numbers > 0) weight += cell.text.size() + (cell.kind == CellKind::kBareList ? 0 : 1);
  }
  return weight;
}

Trial SplitSample(const TextStream& text, char delimiter, std::size_t max_rows,
                  std::size_t max_cells) {
  Trial trial{{.delimiter = delimiter}};
  TableSample& sample = trial.sample;
  std::map<std::size_t, std::size_t> weight_of_width;
  std::string_view rest = text.held();
  TextPlace place = text.place();
  const auto pass = [&](std::size_t bytes) {
    place = place.After(rest.substr(0, bytes));
    rest.remove_prefix(bytes);
  };
  for (std::size_t cells = 0; sample.rows.size() < max_rows && cells < max_cells;) {
    pass(EmptyRowBytes(rest, delimiter));
    SampleRow row{.line = place.line,
                  .offset_bytes = text.held().size() - rest.size(),
                  .comment = IsComment(rest)};
    if (row.comment) pass(rest.starts_with("# ") ? 2 : 1);
    // A quote in a comment opens nothing.
    const std::string_view scope = row.comment ? rest.substr(0, rest.find('\n')) : rest;
    const auto bytes = SplitRow(scope, row.comment || text.ended(), delimiter, row.split);
    if (!row.comment) {
      sample.fault = bytes.status().In(fmt::format("line {}", row.line));
      if (bytes.ok() && *bytes == 0 && 2 * rest.size() > text.held().size())
        sample.unfinished_line = row.line;
      if (!bytes.ok() || *bytes == 0) break;
    }
    pass(row.comment ? scope.size() : *bytes);
    row.cells.reserve(row.split.cells.size());
    for (const std::string_view cell : row.split.cells) {
      row.numbers += row.cells.emplace_back(cell).numbers;
    }
    cells += row.cells.size() + 1;
    if (row.filled() == 0) continue;
    const std::size_t weight = weight_of_width[row.cells.size()] += Weight(row, delimiter);
    if (weight >= trial.score) {
      trial.score = weight;
      sample.width = row.cells.size();
    }
    sample.rows.push_back(std::move(row));
  }
  return trial;
}

Result<char> GuessDelimiter(const TextStream& text, bool has_vectors) {
  char best = ',';
  std::size_t best_score = 0;
  std::size_t single_column_score = 0;
  Status too_wide;
  for (const char delimiter : {'\t', ';', ',', '|', ' '}) {
    if (delimiter == ' ' && !has_vectors) continue;
    if (delimiter != ',' && text.held().find(delimiter) == std::string_view::npos) continue;
    const Trial trial = SplitSample(text, delimiter, kTrialRows, kTrialCells);
    if (trial.sample.fault.code() == Code::kLimitExceeded) too_wide = trial.sample.fault;
    if (delimiter == ',' && trial.sample.width == 1) single_column_score = trial.score;
    if (trial.sample.width < 2) continue;
    // The trials may cover different numbers of rows.
    const std::size_t covered = trial.sample.rows.size();
    const std::size_t score = trial.score * kTrialRows / covered;
    // Blanks split any text, so they must do better than the single column of lists.
    if (delimiter == ' ' && 2 * trial.score < single_column_score) continue;
    if (score <= best_score) continue;
    best = delimiter;
    best_score = score;
  }
  if (best_score == 0) RETURN_IF_ERROR(too_wide);
  return best;
}

}  // namespace

std::size_t SampleRow::filled() const {
  return cells.size() - std::ranges::count(cells, CellKind::kEmpty, &Cell::kind);
}

std::size_t SampleRow::used_width() const {
  std::size_t width = cells.size();
  while (width > 0 && cells[width - 1].kind == CellKind::kEmpty) --width;
  return width;
}

Result<TableSample> SampleTable(const TextStream& text, std::optional<char> delimiter,
                                bool has_vectors) {
  ASSIGN_OR_RETURN(const char chosen,
                   delimiter ? Result<char>(*delimiter) : GuessDelimiter(text, has_vectors));
  TableSample sample = SplitSample(text, chosen, kSampleRows, kSampleCells).sample;
  RETURN_IF_ERROR(sample.fault);
  return sample;
}

}  // namespace gorgeous::readers
