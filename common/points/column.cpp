#include "common/points/column.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <limits>

namespace gorgeous::points {
namespace {

struct CodeRange {
  std::uint32_t first;
  std::uint32_t end;
};

// Sets the bit of each row whose code passes. The loop over 64 codes is one that compilers
// vectorise, and a multiplication then gathers eight of its answers into a byte.
template <typename Narrow, typename Predicate>
void MarkCodes(std::span<const Narrow> layer, Predicate passes, RowWords& words) {
  static_assert(std::endian::native == std::endian::little);
  constexpr std::uint64_t kGatherLowBits = 0x0102040810204080;
  const Narrow* codes = layer.data();
  for (std::uint64_t& word : words) {
    std::uint8_t answers[64];
    for (int i = 0; i < 64; ++i) answers[i] = passes(codes[i]);
    std::uint64_t bits = 0;
    for (int i = 0; i < 64; i += 8) {
      std::uint64_t eight = 0;
      std::memcpy(&eight, answers + i, sizeof(eight));
      bits |= (eight * kGatherLowBits >> 56) << i;
    }
    word |= bits;
    codes += 64;
  }
}

template <typename Narrow>
void MarkLayers(const std::vector<Narrow>& layers, const std::vector<CodeRange>& ranges,
                std::size_t codes, RowWords& words) {
  if (layers.empty()) return;
  // A look-up for each row costs about as much as this many passes that compare.
  constexpr std::size_t kMaxPasses = sizeof(Narrow) == 1 ? 4 : 2;
  std::vector<std::uint8_t> table;
  if (ranges.size() > kMaxPasses) {
    table.resize(codes);
    for (const auto [first, end] : ranges) std::fill(table.begin() + first, table.begin() + end, 1);
  }
  const std::size_t layer_size = 64 * words.size();
  for (std::size_t start = 0; start < layers.size(); start += layer_size) {
    const std::span<const Narrow> layer(&layers[start], layer_size);
    if (!table.empty()) {
      const auto look_up = [passes = table.data()](Narrow code) { return passes[code]; };
      MarkCodes(layer, look_up, words);
      continue;
    }
    for (const CodeRange& range : ranges) {
      const auto first = static_cast<Narrow>(range.first);
      const auto count = static_cast<Narrow>(range.end - range.first);
      const auto within = [=](Narrow code) { return static_cast<Narrow>(code - first) < count; };
      MarkCodes(layer, within, words);
    }
  }
}

}  // namespace

RowWords Column::Select(std::span<const std::string> bounds) const {
  std::vector<CodeRange> ranges;
  for (std::size_t i = 0; i < bounds.size(); i += 2) {
    const CodeRange range{LowerBound(bounds[i]), LowerBound(bounds[i + 1])};
    if (range.first == range.end) continue;
    if (!ranges.empty() && ranges.back().end == range.first) {
      ranges.back().end = range.end;
    } else {
      ranges.push_back(range);
    }
  }

  RowWords words(WordsForRows(rows_));
  std::visit([&](const auto& layers) { MarkLayers(layers, ranges, key_ends_.size(), words); },
             layers_);
  for (const auto [first, end] : ranges) {
    auto cell = std::ranges::lower_bound(listed_, first, {}, &Cell::code);
    for (; cell != listed_.end() && cell->code < end; ++cell) SetRow(words, cell->row);
  }
  return words;
}

std::uint64_t Column::bytes() const {
  const auto bytes_of = [](const auto& items) { return items.capacity() * sizeof(items[0]); };
  return sizeof(Column) + bytes_of(keys_) + bytes_of(key_ends_) + std::visit(bytes_of, layers_) +
         bytes_of(listed_);
}

std::uint32_t Column::LowerBound(std::string_view key) const {
  const auto is_below = [&](const std::uint32_t& end) {
    const std::uint32_t start = key_ends_[&end - key_ends_.data() - 1];
    return std::string_view(keys_).substr(start, end - start) < key;
  };
  return std::partition_point(key_ends_.begin() + 1, key_ends_.end(), is_below) - key_ends_.begin();
}

template <typename Narrow>
void Column::Place(std::span<const Cell> cells) {
  const auto for_each_cell = [&](auto visit) {
    for (std::size_t i = 0, layer = 0; i < cells.size(); ++i) {
      layer = i > 0 && cells[i].row == cells[i - 1].row ? layer + 1 : 0;
      visit(cells[i], layer);
    }
  };
  // The number of values in each layer, which never rises from one layer to the next.
  std::vector<std::size_t> counts;
  for_each_cell([&](const Cell&, std::size_t layer) {
    if (layer == counts.size()) counts.push_back(0);
    ++counts[layer];
  });
  const std::size_t layer_size = 64 * WordsForRows(rows_);
  const std::size_t dense = std::ranges::count_if(counts, [&](std::size_t count) {
    return count * sizeof(Cell) >= layer_size * sizeof(Narrow);
  });

  std::vector<Narrow> layers(dense * layer_size);
  for_each_cell([&](const Cell& cell, std::size_t layer) {
    if (layer < dense) {
      layers[layer * layer_size + cell.row] = static_cast<Narrow>(cell.code);
    } else {
      listed_.push_back(cell);
    }
  });
  layers_ = std::move(layers);
  listed_.shrink_to_fit();
  std::ranges::sort(listed_, {}, &Cell::code);
}

std::size_t Column::Builder::Add(std::uint32_t row, const std::string& key) {
  constexpr std::size_t kMapEntryBytes = 80;
  const auto [entry, is_new] = numbers_.try_emplace(key, numbers_.size());
  cells_.push_back({entry->second, row});
  return sizeof(Cell) + (is_new ? kMapEntryBytes + key.size() : 0);
}

Column Column::Builder::Finish(std::uint32_t rows) && {
  std::vector<std::pair<std::string_view, std::uint32_t>> sorted(numbers_.begin(), numbers_.end());
  std::ranges::sort(sorted);

  Column column;
  column.rows_ = rows;
  column.key_ends_.reserve(sorted.size() + 1);
  column.key_ends_.push_back(0);
  std::vector<std::uint32_t> code_of_number(sorted.size());
  for (const auto& [key, number] : sorted) {
    code_of_number[number] = column.key_ends_.size();
    column.keys_ += key;
    column.key_ends_.push_back(column.keys_.size());
  }
  column.keys_.shrink_to_fit();

  std::vector<Cell> cells = std::move(cells_);
  for (Cell& cell : cells) cell.code = code_of_number[cell.code];
  if (sorted.size() <= std::numeric_limits<std::uint8_t>::max()) {
    column.Place<std::uint8_t>(cells);
  } else if (sorted.size() <= std::numeric_limits<std::uint16_t>::max()) {
    column.Place<std::uint16_t>(cells);
  } else {
    column.Place<std::uint32_t>(cells);
  }
  numbers_ = {};
  return column;
}

}  // namespace gorgeous::points
