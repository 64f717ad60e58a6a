#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "common/points/filter.h"
#include "common/vector/hit.h"
#include "shard/segment/id_filter.h"
#include "shard/store/manifest.h"
#include "shard/store/scalar_quantized_vector.h"

namespace gorgeous::store {

// A point in the memtable, with the scalar-quantized vector that searches compare first.
struct MemtablePoint : Point {
  MemtablePoint(Point point, const Space& space, std::uint64_t written_by);

  std::uint64_t sequence = 0;  // The sequence number of the write that made it.
  std::vector<std::uint8_t> quantized_bytes;
  ScalarQuantizedVector quantized;
};

// The points that were written since the last flush, in memory and sorted by key. They have no
// index, so a search scans them. Immutable: a write makes a new Memtable, which shares the
// unchanged points.
class Memtable {
 public:
  using Entry = std::shared_ptr<const MemtablePoint>;
  // New points by key. A null entry removes its key.
  using Edits = std::map<std::string, Entry, std::less<>>;

  std::span<const Entry> points() const { return points_; }
  // The points whose key is not below `key`.
  std::span<const Entry> From(std::string_view key) const;
  // Returns null if it has no such point.
  const MemtablePoint* Find(std::string_view key) const;
  // False if it surely lacks the key. This is much cheaper than Find.
  bool MayContain(const segment::HashedKey& key) const {
    return !points_.empty() && filter_.MayContain(key.hash);
  }

  // The size of its keys, vectors and payloads, and about all the memory that it takes.
  std::uint64_t data_bytes() const { return data_bytes_; }
  std::uint64_t memory_bytes() const;

  Memtable With(const Edits& edits) const;
  // Returns a memtable of the points that writes after `sequence` made.
  Memtable After(std::uint64_t sequence) const;

  // Returns each query's exact k nearest points among those that pass `filter`, which may be null.
  // With string ids, a hit's id is the point's index in points(). `bounds` is empty, or has for
  // each query a distance past which hits may be left out. It fails only if `deadline` passes.
  Result<std::vector<std::vector<Hit>>> Search(const Schema& schema, std::span<const float> queries,
                                               std::uint32_t k, const Filter* filter,
                                               std::span<const float> bounds,
                                               const Deadline& deadline = {}) const;

 private:
  void RebuildFilter();

  std::vector<Entry> points_;
  segment::IdFilter filter_;  // It may still have keys that have been removed.
  std::uint64_t data_bytes_ = 0;
};

}  // namespace gorgeous::store
