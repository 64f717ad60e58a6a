#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "shard/index/build.h"
#include "shard/index/segment.h"
#include "shard/store/manifest.h"
#include "shard/store/storage.h"

namespace gorgeous::store {

// A generation, loaded. Immutable: whoever holds one can search it through any swap.
struct Generation {
  GenerationEntry entry;
  std::vector<std::shared_ptr<const Segment>> segments;  // As in `entry`; none if `problem`.
  Status problem;                                        // Why it is out of service.

  std::uint64_t rows() const;
};

// One copy of one shard. It changes in two steps, Prepare and then Commit or Abort, each of them a
// single synced write, so that a job can change several replicas atomically.
//
// Thread-safe, but run one Prepare at a time, and Destroy only when none runs. `state` and
// `Serving` never wait for the disk; every other method may.
class Replica {
 public:
  struct State {
    std::shared_ptr<const Generation> current;   // Never null.
    std::shared_ptr<const Generation> prepared;  // Null unless one awaits its outcome.
  };

  // Loads the segments. What is damaged or missing becomes its generation's `problem`.
  Replica(Storage& storage, const ReplicaKey& key, const Result<Manifest>& manifest);

  const ReplicaKey& key() const { return key_; }
  const Space& space() const { return space_; }
  State state() const;

  // What answers a caller who knows that generation `committed` was committed: that one, even if
  // the news has not come here yet, or else a later one.
  Result<std::shared_ptr<const Generation>> Serving(std::int64_t committed) const;

  Result<std::optional<std::int64_t>> HighestId(const Generation& generation) const;
  // Fills `out` with a point's vector, as it was written.
  Status ReadVector(const Generation& generation, std::int64_t id, std::span<std::byte> out) const;

  // Builds generation `number` from the current rows and then `staged`, where the last of an id
  // wins, and returns its number of rows. With nothing staged, that is a rebuild.
  Result<std::uint64_t> Prepare(std::int64_t number, std::optional<RowFile> staged,
                                const BuildOptions& options);

  // Both do nothing unless `number` is the prepared generation.
  Status Commit(std::int64_t number);
  Status Abort(std::int64_t number);

  // Removes all that it holds.
  Status Destroy();

 private:
  std::shared_ptr<const Generation> Load(const GenerationEntry& entry) const;
  Result<std::shared_ptr<const Segment>> Build(std::int64_t segment_id, const RowFile& rows,
                                               const BuildOptions& options) const;
  Status Verify(const Generation& generation, const RowFile& rows) const;
  // Writes `next` to the manifest and swaps it in, then removes the segments of `retired`.
  Status Install(State next, const std::vector<SegmentEntry>& retired);
  void RemoveFiles(const std::vector<SegmentEntry>& segments) const;

  Storage& storage_;
  const ReplicaKey key_;
  const Space space_;
  std::mutex write_mutex_;  // Held across a change of the manifest.
  mutable std::mutex state_mutex_;
  State state_;
};

}  // namespace gorgeous::store
