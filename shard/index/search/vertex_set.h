#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <span>
#include <vector>

namespace gorgeous {

// A set of vertices that takes time to clear only in proportion to one search. It is a hash table
// with open addressing, or a bitmap if the vertices are known to be few enough for the CPU's cache.
class VertexSet {
 public:
  explicit VertexSet(std::size_t expected = 0) { Reset(expected); }

  // Empties the set for vertices below `limit`.
  void Reset(std::size_t expected, std::uint64_t limit) {
    if (limit > kMostBits) return Reset(expected);
    for (std::size_t i = 0; i < bits_set_; ++i) bits_[members_[i] / 64] = 0;
    bits_set_ = 0;
    if (bits_.size() * 64 < limit) bits_.resize(limit / 64 + 1);
    is_bitmap_ = true;
  }

  void Reset(std::size_t expected) {
    is_bitmap_ = false;
    const std::size_t slots = std::bit_ceil(std::max<std::size_t>(expected, 16) * kSlotsPerVertex);
    slots_.assign(slots, kEmpty);
    shift_ = 32 - std::countr_zero(slots);
    size_ = 0;
  }

  bool Contains(std::uint32_t vertex) const {
    if (is_bitmap_) return (bits_[vertex / 64] >> vertex % 64 & 1) != 0;
    return slots_[View().SlotOf(vertex)] == vertex;
  }

  // Adds the vertex, and returns whether it was absent.
  bool Insert(std::uint32_t vertex) { return KeepNew({&vertex, 1}) == 1; }

  // Inserts all of `vertices`, moves those that were new to the front, and returns their number.
  std::size_t KeepNew(std::span<std::uint32_t> vertices) {
    if (is_bitmap_) return KeepNewBits(vertices);
    if ((size_ + vertices.size()) * 2 > slots_.size()) Grow(size_ + vertices.size());
    std::size_t kept = 0;
    const Table table = View();
    for (const std::uint32_t vertex : vertices) {
      std::uint32_t& slot = slots_[table.SlotOf(vertex)];
      // This avoids a branch, which would be mispredicted half the time.
      vertices[kept] = vertex;
      kept += slot == kEmpty ? 1 : 0;
      slot = vertex;
    }
    size_ += kept;
    return kept;
  }

 private:
  static constexpr std::uint32_t kEmpty = ~0U;
  static constexpr std::size_t kSlotsPerVertex = 4;
  static constexpr std::uint64_t kMostBits = 1 << 20;

  // A local copy of what a lookup needs. The compiler can keep it in registers, since stores into
  // the slots cannot alias it.
  struct Table {
    const std::uint32_t* slots;
    unsigned shift;

    // The slot that holds the vertex, or the empty one where it belongs.
    std::size_t SlotOf(std::uint32_t vertex) const {
      std::uint32_t at = vertex * 0x9E3779B1U >> shift;
      // The product is 0 if the slot holds the vertex or is empty. One branch for both cases is
      // nearly always predicted.
      while (std::uint64_t{slots[at] ^ vertex} * ~slots[at] != 0) at = (at + 1) & (~0U >> shift);
      return at;
    }
  };

  Table View() const { return {slots_.data(), shift_}; }

  std::size_t KeepNewBits(std::span<std::uint32_t> vertices) {
    if (members_.size() < bits_set_ + vertices.size())
      members_.resize(2 * (bits_set_ + vertices.size()));
    std::uint64_t* bits = bits_.data();
    std::uint32_t* added = members_.data() + bits_set_;
    std::size_t kept = 0;
    for (const std::uint32_t vertex : vertices) {
      const std::uint64_t before = bits[vertex / 64];
      const std::uint64_t after = before | std::uint64_t{1} << vertex % 64;
      bits[vertex / 64] = after;
      vertices[kept] = added[kept] = vertex;
      kept += after != before ? 1 : 0;
    }
    bits_set_ += kept;
    return kept;
  }

  void Grow(std::size_t expected) {
    const std::vector<std::uint32_t> old = std::move(slots_);
    const std::size_t size = size_;
    Reset(expected);
    for (const std::uint32_t vertex : old) {
      if (vertex != kEmpty) slots_[View().SlotOf(vertex)] = vertex;
    }
    size_ = size;
  }

  std::vector<std::uint32_t> slots_;
  unsigned shift_ = 0;
  std::size_t size_ = 0;

  bool is_bitmap_ = false;
  std::vector<std::uint64_t> bits_;
  std::vector<std::uint32_t> members_;  // The first `bits_set_` say which words to clear.
  std::size_t bits_set_ = 0;
};

}  // namespace gorgeous
