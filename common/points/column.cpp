#include "common/points/column.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <limits>

#include "common/base/background.h"

namespace gorgeous::points {
namespace {

struct CodeRange {
  std::uint32_t first;
  std::uint32_t end;
};

// Sorts, and lets the thread offer its core meanwhile.
template <typename Item, typename Less>
void SortInSlices(std::vector<Item>& items, Less less, WorkSlicer& slicer) {
  std::sort(items.begin(), items.end(), [&](const Item& a, const Item& b) {
    slicer.Continue(2);
    return less(a, b);
  });
}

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
                std::size_t codes, RowWords& words, WorkSlicer& slicer) {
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
    if (!slicer.Continue(layer_size / 4)) return;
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

RowWords Column::Select(std::span<const std::string> bounds, WorkSlicer& slicer) const {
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
  std::visit(
      [&](const auto& layers) { MarkLayers(layers, ranges, key_ends_.size(), words, slicer); },
      layers_);
  for (const auto [first, end] : ranges) {
    auto cell = std::ranges::lower_bound(listed_, first, {}, &Cell::code);
    for (; cell != listed_.end() && cell->code < end && slicer.Continue(1); ++cell) {
      SetRow(words, cell->row);
    }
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
void Column::Place(const std::deque<Cell>& cells, WorkSlicer& slicer) {
  const auto for_each_cell = [&](auto visit) {
    const Cell* previous = nullptr;
    std::size_t layer = 0;
    for (const Cell& cell : cells) {
      slicer.Continue(1);
      layer = previous != nullptr && cell.row == previous->row ? layer + 1 : 0;
      visit(cell, layer);
      previous = &cell;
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
  SortInSlices(
      listed_, [](const Cell& a, const Cell& b) { return a.code < b.code; }, slicer);
}

std::size_t Column::Builder::Add(std::uint32_t row, const std::string& key) {
  constexpr std::size_t kBytesPerKey = 80;  // Here, and in Finish.
  if (2 * keys_.size() >= slots_.size()) Grow();
  const auto hash = static_cast<std::uint32_t>(std::hash<std::string>()(key));
  const std::size_t mask = slots_.size() - 1;
  std::size_t at = hash & mask;
  while (slots_[at].number != kNone &&
         (slots_[at].hash != hash || keys_[slots_[at].number] != key)) {
    at = (at + 1) & mask;
  }
  const bool is_new = slots_[at].number == kNone;
  if (is_new) {
    auto* const copy = static_cast<char*>(key_bytes_.allocate(key.size(), 1));
    slots_[at] = {hash, static_cast<std::uint32_t>(keys_.size())};
    keys_.emplace_back(copy, key.copy(copy, key.size()));
  }
  cells_.push_back({slots_[at].number, row});
  return sizeof(Cell) + (is_new ? kBytesPerKey + key.size() : 0);
}

void Column::Builder::Grow() {
  constexpr std::size_t kSlotsAtOnce = 1024;
  const std::vector<Slot> old = std::exchange(slots_, {});
  const std::size_t size = std::max<std::size_t>(2 * old.size(), 16);
  slots_.reserve(size);
  while (slots_.size() < size) {
    OfferCore();
    slots_.resize(std::min(size, slots_.size() + kSlotsAtOnce));
  }
  for (std::size_t i = 0; i < old.size(); ++i) {
    if (i % kSlotsAtOnce == 0) OfferCore();
    if (old[i].number == kNone) continue;
    std::size_t at = old[i].hash & (size - 1);
    while (slots_[at].number != kNone) at = (at + 1) & (size - 1);
    slots_[at] = old[i];
  }
}

Column Column::Builder::Finish(std::uint32_t rows) && {
  constexpr std::size_t kStepsPerKey = 16;
  const Deadline never;
  WorkSlicer slicer(never);  // It only lets the thread offer its core.
  std::vector<std::pair<std::string_view, std::uint32_t>> sorted;
  slots_ = std::vector<Slot>();
  sorted.reserve(keys_.size());
  for (const std::string_view key : keys_) {
    slicer.Continue(kStepsPerKey);
    sorted.emplace_back(key, sorted.size());
  }
  SortInSlices(sorted, std::less(), slicer);

  std::vector<std::uint32_t> code_of_number(sorted.size());
  Column column;
  column.rows_ = rows;
  column.key_ends_.reserve(sorted.size() + 1);
  column.key_ends_.push_back(0);
  for (const auto& [key, number] : sorted) {
    slicer.Continue(kStepsPerKey);
    code_of_number[number] = column.key_ends_.size();
    column.keys_ += key;
    column.key_ends_.push_back(column.keys_.size());
  }
  column.keys_.shrink_to_fit();

  std::deque<Cell> cells = std::move(cells_);
  for (Cell& cell : cells) {
    slicer.Continue(1);
    cell.code = code_of_number[cell.code];
  }
  if (sorted.size() <= std::numeric_limits<std::uint8_t>::max()) {
    column.Place<std::uint8_t>(cells, slicer);
  } else if (sorted.size() <= std::numeric_limits<std::uint16_t>::max()) {
    column.Place<std::uint16_t>(cells, slicer);
  } else {
    column.Place<std::uint32_t>(cells, slicer);
  }
  key_bytes_.release();
  return column;
}

}  // namespace gorgeous::points
