#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "shard/store/view.h"
#include "shard/store/write_log.h"

namespace gorgeous::store {

// All that a replica holds, as a value. A change is made on a copy, synced, and then published.
struct Contents {
  // What is damaged or missing becomes the `problem` of the generations that need it.
  static Contents Load(const Storage& storage, const WriteLog& log, const Manifest& manifest);

  View current;
  // Awaits its job's outcome. It shares the buffer, and every write applies to it too.
  std::optional<View> prepared;
  std::uint64_t flushed_sequence = 0;
  std::uint64_t last_sequence = 0;
  std::uint64_t unflushed_bytes = 0;  // As ChargeFor counts them.
  // The marks of each segment that the manifest names, as RocksDB has them.
  std::map<std::int64_t, std::shared_ptr<const RowSet>> stored_live;

  // Otherwise nothing may be flushed, since a mended generation will need the log.
  bool sound() const { return current.problem.ok() && (!prepared || prepared->problem.ok()); }

  // Calls visit(View&) for the current generation, and for the prepared one.
  template <typename Visitor>
  void ForEachView(Visitor visit) {
    visit(current);
    if (prepared) visit(*prepared);
  }

  // Adds the writes that store the manifest, and the marks that have changed.
  void Store(const ReplicaKey& key, db::Changes& changes);

  // The segments of generations that are out of service, which the manifest must go on naming.
  std::vector<SegmentEntry> unloaded_current;
  std::vector<SegmentEntry> unloaded_prepared;
};

// What a point in the log counts towards a flush.
std::uint64_t ChargeFor(const Point& point);

// Applies writes to Contents. Each sees the earlier ones, and Finish makes them all take effect.
class Editor {
 public:
  explicit Editor(Contents& contents) : contents_(contents) {}

  Result<std::optional<Point>> Get(std::string_view key, bool with_vector) const;
  // Takes the log's next entry, and returns how many of its keys named a point.
  Result<std::uint64_t> Apply(std::vector<Point> points);
  void Finish();

 private:
  // Notes the key's live rows as dead, and returns whether the current generation had one.
  Result<bool> KillInSegments(std::string_view key);

  Contents& contents_;
  Buffer::Edits edits_;
  std::map<std::int64_t, std::vector<std::uint32_t>> killed_;  // Nodes, by segment.
};

}  // namespace gorgeous::store
