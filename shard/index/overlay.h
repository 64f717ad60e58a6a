#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/resident/large_array.h"
#include "shard/index/segment.h"

namespace gorgeous {

// Links the rows of a segment without a graph to their nearest vertices in the graph of another
// segment, its base. A walk of the base then finds those rows too: it looks up the rows that are
// linked to its nearest candidates, and need not scan the others.
//
// It is never stored, since searches give the same hits without it, only more slowly. BuildOverlay
// makes one. Thread-safe.
class Overlay {
 public:
  static constexpr std::size_t kLinksPerRow = 24;
  // The build measures searches for this many hits, which look up this many candidates.
  static constexpr std::uint32_t kMeasuredK = 10;
  static constexpr std::size_t kMeasuredDepth = 64;

  // A row's nearest vertices of the base. Unused places hold ~0.
  using Links = std::array<std::uint32_t, kLinksPerRow>;
  // Counts the rows that were among the hits of the build's trial searches, by the place of the
  // first candidate that each is linked to. The last element counts those linked to none.
  using Trial = std::array<std::uint32_t, kMeasuredDepth + 1>;

  // What searching so many rows through an overlay costs, where scoring one code costs 1.
  static std::uint64_t SearchCost(const Segment& base, std::uint64_t rows);

  // The most memory that an overlay of so many rows takes.
  static std::uint64_t BytesFor(std::uint64_t rows);

  Overlay(const Segment& base, std::span<const Links> links, const Trial& trial);

  // Whether that is its base, or a copy of it.
  bool IsOver(const Segment& segment) const;
  std::uint64_t bytes() const { return (starts_.size() + entries_.size()) * sizeof(std::uint32_t); }
  const Trial& trial() const { return trial_; }

  // How many of a walk's nearest candidates must be looked up, by the trial, to find this share of
  // the rows that belong among its k hits.
  double DepthFor(std::uint32_t k, double recall) const;

  // Appends the rows that are linked to each of `vertices`. A row may come several times.
  void FindRows(std::span<const std::uint32_t> vertices, std::vector<std::uint32_t>& rows) const;
  // Returns the links of each row, in no order.
  std::vector<Links> LinksByRow() const;

  // Searches report whether they could use it, or had to scan the rows all the same.
  void NoteSearch(bool used) const;
  // False once the scans clearly outnumber the others.
  bool serves_searches() const { return balance_.load(std::memory_order_relaxed) > -kPatience; }

 private:
  static constexpr std::int64_t kPatience = 1024;

  std::uint64_t base_salt_;
  std::size_t rows_;
  // The links are sorted into buckets by the high bits of their vertex. An entry has the vertex's
  // low bits above the row's.
  unsigned row_bits_;
  unsigned low_bits_ = 0;
  LargeArray<std::uint32_t> starts_;  // Of each bucket in `entries_`, and then their end.
  LargeArray<std::uint32_t> entries_;
  Trial trial_;
  mutable std::atomic<std::int64_t> balance_ = 0;  // Uses less scans, within about ±kPatience.
};

}  // namespace gorgeous
