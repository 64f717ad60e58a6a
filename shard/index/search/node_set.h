#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <span>
#include <vector>

namespace gorgeous {

// A flat hash set of nodes whose size follows one search, not the segment.
class NodeSet {
 public:
  explicit NodeSet(std::size_t expected = 0) { Reset(expected); }

  void Reset(std::size_t expected) {
    const std::size_t slots = std::bit_ceil(std::max<std::size_t>(expected, 16) * kSlotsPerNode);
    slots_.assign(slots, kEmpty);
    shift_ = 32 - std::countr_zero(slots);
    size_ = 0;
  }

  bool Contains(std::uint32_t node) const { return slots_[View().SlotOf(node)] == node; }

  // Returns whether the node is new.
  bool Insert(std::uint32_t node) { return KeepNew({&node, 1}) == 1; }

  // Inserts all of `nodes`, moves those that were new to the front, and returns their number.
  std::size_t KeepNew(std::span<std::uint32_t> nodes) {
    if ((size_ + nodes.size()) * 2 > slots_.size()) Grow(size_ + nodes.size());
    std::size_t kept = 0;
    const Table table = View();
    for (const std::uint32_t node : nodes) {
      std::uint32_t& slot = slots_[table.SlotOf(node)];
      // Without a branch, which would guess wrong half the time.
      nodes[kept] = node;
      kept += slot == kEmpty ? 1 : 0;
      slot = node;
    }
    size_ += kept;
    return kept;
  }

 private:
  static constexpr std::uint32_t kEmpty = ~0U;
  static constexpr std::size_t kSlotsPerNode = 4;

  // A copy of what a lookup needs, which stores into the slots cannot alias.
  struct Table {
    const std::uint32_t* slots;
    unsigned shift;

    // The slot that holds the node, or the empty one where it belongs.
    std::size_t SlotOf(std::uint32_t node) const {
      std::uint32_t at = node * 0x9E3779B1U >> shift;
      // One test for both ends of the search, so that it is nearly always false.
      while (std::uint64_t{slots[at] ^ node} * ~slots[at] != 0) at = (at + 1) & (~0U >> shift);
      return at;
    }
  };

  Table View() const { return {slots_.data(), shift_}; }

  void Grow(std::size_t expected) {
    const std::vector<std::uint32_t> old = std::move(slots_);
    const std::size_t size = size_;
    Reset(expected);
    for (const std::uint32_t node : old) {
      if (node != kEmpty) slots_[View().SlotOf(node)] = node;
    }
    size_ = size;
  }

  std::vector<std::uint32_t> slots_;
  unsigned shift_ = 0;
  std::size_t size_ = 0;
};

}  // namespace gorgeous
