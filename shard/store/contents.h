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
  // What is damaged or missing becomes the view's `problem`.
  static Contents Load(const Storage& storage, const ReplicaKey& key, const WriteLog& log,
                       const Manifest& manifest);

  View view;
  Position flushed;
  Position last;
  std::uint64_t unflushed_bytes = 0;  // As ChargeFor counts them.
  // The marks of each segment that the manifest names, as RocksDB has them.
  std::map<std::int64_t, std::shared_ptr<const RowSet>> stored_live;
  // The segments of a replica that is out of service.
  std::vector<SegmentEntry> unloaded;

  // Adds the writes that store the manifest, and the marks that have changed.
  void Store(const ReplicaKey& key, db::Changes& changes);
};

// What a point in the log counts towards a flush.
std::uint64_t ChargeFor(const Point& point);

// Applies writes to Contents. Each sees the earlier ones, and Finish makes them all take effect.
class Editor {
 public:
  explicit Editor(Contents& contents) : contents_(contents) {}

  // Takes the log's next entry.
  Status Apply(LogEntry entry);
  void Finish();

 private:
  Status KillInSegments(std::string_view key);

  Contents& contents_;
  Buffer::Edits edits_;
  std::map<std::int64_t, std::vector<std::uint32_t>> killed_;  // Nodes, by segment.
};

}  // namespace gorgeous::store
