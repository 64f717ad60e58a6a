#include "common/vector/row_set.h"

#include <algorithm>
#include <map>

namespace gorgeous {
namespace {

std::uint32_t CountRows(const RowSet::Chunk& chunk) {
  std::uint32_t count = 0;
  for (const std::uint64_t word : chunk) count += std::popcount(word);
  return count;
}

std::shared_ptr<const RowSet::Chunk> FirstRows(std::uint32_t rows) {
  auto chunk = std::make_shared<RowSet::Chunk>();
  std::fill_n(chunk->begin(), rows / 64, ~std::uint64_t{0});
  if (rows % 64 != 0) (*chunk)[rows / 64] = (std::uint64_t{1} << rows % 64) - 1;
  return chunk;
}

}  // namespace

RowSet RowSet::All(std::uint32_t size) {
  static const std::shared_ptr<const Chunk> full = FirstRows(kChunkRows);
  RowSet set;
  set.chunks_.assign(size / kChunkRows, full);
  if (size % kChunkRows != 0) set.chunks_.push_back(FirstRows(size % kChunkRows));
  set.size_ = size;
  set.count_ = size;
  return set;
}

RowSet RowSet::FromWords(std::uint32_t size, std::span<const std::uint64_t> words) {
  RowSet set = All(size);
  for (std::size_t i = 0; i < set.chunks_.size(); ++i) {
    Chunk kept{};
    const std::size_t taken = std::min(words.size(), kept.size());
    std::ranges::copy(words.first(taken), kept.begin());
    words = words.subspan(taken);
    set.Restrict(i, kept);
  }
  return set;
}

void RowSet::Remove(std::span<const std::uint32_t> rows) {
  std::map<std::uint32_t, Chunk> changed;
  for (const std::uint32_t row : rows) {
    if (!Contains(row)) continue;
    Chunk& kept = changed.try_emplace(row / kChunkRows, *chunks_[row / kChunkRows]).first->second;
    kept[row % kChunkRows / 64] &= ~(std::uint64_t{1} << row % 64);
  }
  for (const auto& [index, kept] : changed) Restrict(index, kept);
}

RowSet RowSet::Intersection(const RowSet& other) const {
  if (other.count_ == size_) return *this;
  RowSet both = *this;
  for (std::size_t i = 0; i < chunks_.size(); ++i) both.Restrict(i, *other.chunks_[i]);
  return both;
}

void RowSet::Restrict(std::size_t index, const Chunk& kept) {
  auto chunk = std::make_shared<Chunk>(*chunks_[index]);
  count_ -= CountRows(*chunk);
  for (std::size_t i = 0; i < kept.size(); ++i) (*chunk)[i] &= kept[i];
  count_ += CountRows(*chunk);
  chunks_[index] = std::move(chunk);
}

}  // namespace gorgeous
