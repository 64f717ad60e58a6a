#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "common/points/filter.h"
#include "common/vector/hit.h"
#include "shard/store/point.h"
#include "shard/store/sketch.h"

namespace gorgeous::store {

struct BufferedPoint : Point {
  BufferedPoint(Point point, const Space& space, std::uint64_t written_by);

  std::uint64_t sequence = 0;  // Of the write that made it.
  std::vector<std::uint8_t> sketch_bytes;
  Sketch sketch;
};

// The points that were written since the last flush, by rising key. Immutable; copies share them.
class Buffer {
 public:
  using Entry = std::shared_ptr<const BufferedPoint>;
  // A null entry removes its key.
  using Edits = std::map<std::string, Entry, std::less<>>;

  std::span<const Entry> points() const { return points_; }
  // Those whose key is not below `key`.
  std::span<const Entry> From(std::string_view key) const;
  // Null if there is none.
  const BufferedPoint* Find(std::string_view key) const;

  Buffer With(const Edits& edits) const;
  Buffer After(std::uint64_t sequence) const;

  // Each query's k nearest points that pass `filter`, if any. With string ids, a hit's id is the
  // point's place in points(). `bounds` is empty, or has for each query a distance past which hits
  // may be left out.
  std::vector<std::vector<Hit>> Search(const Schema& schema, std::span<const float> queries,
                                       std::uint32_t k, const Filter* filter,
                                       std::span<const float> bounds) const;

 private:
  std::vector<Entry> points_;
};

}  // namespace gorgeous::store
