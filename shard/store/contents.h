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

// All that a replica holds, as a value that is cheap to copy. To change a replica, edit a copy,
// sync the change, and then publish the copy.
struct Contents {
  // Opens the manifest's segments and replays the log. If anything is damaged or missing, the
  // result holds no points, and its view's `problem` says why.
  static Contents Load(const Storage& storage, const ReplicaKey& key, const WriteLog& log,
                       const Manifest& manifest);

  View view;
  Position flushed;                   // The last write that the segments hold.
  Position last;                      // The last write of all.
  std::uint64_t unflushed_bytes = 0;  // As ChargeFor counts them.
  // The deletion bitmap of each segment as RocksDB has it, by segment id. Store writes only the
  // difference.
  std::map<std::int64_t, std::shared_ptr<const RowSet>> stored_bitmaps;
  // The segments that the manifest names, if they could not be loaded.
  std::vector<SegmentEntry> unloaded;
  bool loss_accepted = false;  // Load has put them back in service, as the operator asked.

  // Adds the changes that store the manifest, and the parts of deletion bitmaps that have changed.
  void Store(const ReplicaKey& key, db::Changes& changes);
};

// The bytes that a written point, or a whole write, counts towards the next flush.
std::uint64_t ChargeFor(const Point& point);
std::uint64_t ChargeFor(const LogEntry& entry);

// Applies a batch of log entries to Contents. The view changes only in Finish, so that the memtable
// and each deletion bitmap are copied once for the batch.
class Editor {
 public:
  explicit Editor(Contents& contents) : contents_(contents) {}

  // `entry` must follow on from the last one. Waits for the disk, to find the rows that it
  // replaces. A point that is written as it already is stays where it lies.
  Status Apply(LogEntry entry, const Deadline& deadline = {});
  void Finish();

 private:
  // Deletes the row in a segment that `mutation` ends, if any. Returns false, and deletes nothing,
  // if the view already has the very same point.
  Result<bool> MakeWayFor(const Mutation& mutation);

  Contents& contents_;
  Memtable::Edits edits_;
  std::map<std::int64_t, std::vector<std::uint32_t>> deleted_;  // Vertices, by segment id.
};

}  // namespace gorgeous::store
