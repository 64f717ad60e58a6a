#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

namespace gorgeous {

// A bitmap over the rows from 0 to size() - 1, such as those that are not deleted or that pass a
// filter. It is stored in copy-on-write chunks, so a snapshot is cheap. Only const methods may run
// on one set from several threads.
class RowSet {
 public:
  static constexpr std::uint32_t kChunkRows = 1 << 15;
  using Chunk = std::array<std::uint64_t, kChunkRows / 64>;

  RowSet() = default;
  static RowSet All(std::uint32_t size);
  // Row r is bit r % 64 of words[r / 64]. Missing words are 0, and bits past `size` are ignored.
  static RowSet FromWords(std::uint32_t size, std::span<const std::uint64_t> words);

  std::uint32_t size() const { return size_; }
  std::uint32_t count() const { return count_; }
  bool Contains(std::uint32_t row) const {
    return ((*chunks_[row / kChunkRows])[row % kChunkRows / 64] >> row % 64 & 1) != 0;
  }

  // Calls visit(row) for each row in the set, in ascending order.
  template <typename Visitor>
  void ForEach(Visitor visit) const {
    std::uint32_t first = 0;
    for (const std::shared_ptr<const Chunk>& chunk : chunks_) {
      for (std::uint64_t word : *chunk) {
        for (; word != 0; word &= word - 1) visit(first + std::countr_zero(word));
        first += 64;
      }
    }
  }

  // Removes the rows. Each call copies the chunks that it changes, so pass many rows at a time.
  void Remove(std::span<const std::uint32_t> rows);
  // Returns the rows that are in both sets, which must have the same size().
  RowSet Intersection(const RowSet& other) const;

  // The bitmap's chunks, for writing it to storage. One that has not changed keeps its address.
  std::span<const std::shared_ptr<const Chunk>> chunks() const { return chunks_; }
  // Removes the rows of chunk `index` that `kept` lacks.
  void Restrict(std::size_t index, const Chunk& kept);

 private:
  std::vector<std::shared_ptr<const Chunk>> chunks_;
  std::uint32_t size_ = 0;
  std::uint32_t count_ = 0;
};

}  // namespace gorgeous
