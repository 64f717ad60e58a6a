#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "coordinator/jobs/cluster_build.h"
#include "coordinator/jobs/job_tools.h"

namespace gorgeous::coordinator {

// A job never changes the replicas that are serving. It builds a new *generation* of them, for some
// or all of a collection's shards, and switches to that in one write of the catalog. Meanwhile the
// old ones serve and take writes, and the ids of those writes are noted, to be replayed in the new
// replicas before the switch. For the job's own thread.
class Generation {
 public:
  // The limit on the noted ids. Past it the job fails.
  static constexpr std::uint64_t kMaxChangedBytes = std::uint64_t{1} << 30;

  Generation(const JobTools& tools, RunningJob& job, const CollectionPtr& collection);
  ~Generation();

  // Starts from the present points of `shard`, or of all shards. With a `sharding` the new shards
  // are placed afresh; otherwise they stay on their nodes.
  Status Begin(std::optional<std::uint32_t> shard, const std::optional<Sharding>& sharding);

  // The collection as it is to become. Its shards have the points that Begin found.
  Collection& plan() { return plan_; }
  std::uint64_t base_points() const { return base_points_; }
  const std::optional<std::int64_t>& highest_id() const { return highest_id_; }

  // Adds an import's rows, which have one entry for each shard. With `replacing` they may have the
  // ids of old points.
  Status Stage(std::vector<internal::Rows> rows, bool replacing);

  // Call one of these, and then Commit. The first builds each of `shards` from its own rows.
  Status BuildInPlace(const std::vector<std::uint32_t>& shards);
  Status ShuffleAndBuild();

  // Copies the new replicas to their other nodes, replays in them the writes since Begin, and has
  // them take over with the job's success.
  Status Commit();

 private:
  ClusterBuild::Places ChoosePlaces(const Collection& collection,
                                    const std::vector<std::uint32_t>& shards,
                                    std::int32_t first_partition) const;
  void NoteChanged(std::span<const std::string> keys);
  Status Build(ClusterBuild::Span span);
  Status CopyToOthers();
  // Returns whether nothing is left.
  Result<bool> ReplaySomeWrites(PointWriter& old, PointWriter& made);
  Status Install(Collection& edited) const;

  const JobTools tools_;
  RunningJob& job_;
  const std::int64_t number_;
  const std::shared_ptr<WriteSequencer> sequencer_;
  ClusterBuild build_;
  CollectionPtr base_;  // The collection that is serving.
  Collection plan_;
  std::uint64_t base_points_ = 0;
  std::optional<std::int64_t> highest_id_;
  ClusterBuild::Places sources_;
  ClusterBuild::Places targets_;
  bool shuffled_ = false;

  // These are used only under the sequencer's ExclusiveLock.
  bool listening_ = false;
  std::set<std::string> changed_;
  std::uint64_t changed_bytes_ = 0;
  std::size_t changed_after_last_replay_ = 0;
};

}  // namespace gorgeous::coordinator
