#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "coordinator/jobs/changed_keys.h"
#include "coordinator/jobs/cluster_build.h"
#include "coordinator/jobs/job_tools.h"
#include "coordinator/replication/catch_up.h"

namespace gorgeous::coordinator {

// A job never changes the replicas that are serving. It builds a new *generation* of them, for some
// or all of a collection's shards, and switches to that in one write of the catalog. Meanwhile the
// old ones serve and take writes, and the ids of those writes are noted, to be replayed in the new
// replicas before the switch. For the job's own task.
class Generation {
 public:
  Generation(const JobTools& tools, RunningJob& job, const CollectionPtr& collection);

  // Starts from the present points of `shard`, or of all shards. With a `sharding` the new shards
  // are placed afresh; otherwise they stay on their nodes.
  Task<Status> Begin(std::optional<std::uint32_t> shard, const std::optional<Sharding>& sharding);

  // The collection as it is to become. Its shards have the points that Begin found.
  Collection& plan() { return plan_; }
  // After Begin: builds for these queries, as [n][dimension], instead of any that the old shards
  // were built for. Returns whether there are any.
  bool UseSampleQueries(std::vector<float> queries);
  std::uint64_t base_points() const { return base_points_; }
  const std::optional<std::int64_t>& highest_id() const { return highest_id_; }

  // Adds an import's rows, which have one entry for each shard and are moved from. With `replacing`
  // they may have the ids of old points.
  Task<Status> Stage(std::vector<internal::Rows>& rows, bool replacing);

  // Call one of these, and then Commit. The first builds each of `shards` from its own rows.
  Task<Status> BuildInPlace(const std::vector<std::uint32_t>& shards);
  Task<Status> ShuffleAndBuild();
  // These two add the staged rows to the segments that the shards have. The first is for points
  // that are placed by id, and the second places them by the router that is there.
  Task<Status> AppendInPlace(const std::vector<std::uint32_t>& shards);
  Task<Status> ShuffleAndAppend();

  // Copies the new replicas to their other nodes, replays in them the writes since Begin, and has
  // them take over with the job's success.
  Task<Status> Commit();

  // After Commit, for an import: the hashes of the keys that clients wrote meanwhile.
  std::unordered_set<std::uint64_t> TakeChangedHashes() { return std::move(changed_hashes_); }

 private:
  ClusterBuild::Places ChoosePlaces(const Collection& collection,
                                    const std::vector<std::uint32_t>& shards,
                                    std::int32_t first_partition) const;
  Status PlaceAfresh(const Sharding& sharding);
  Task<Status> Build(ClusterBuild::Span span);
  Task<Status> CopyToOthers();
  Task<Status> CopyTo(std::int64_t node_id, const Shards& shards, const CopyProgress& progress);
  // Returns whether nothing is left.
  Task<Result<bool>> ReplaySomeWrites(PointWriter& old, PointWriter& made);
  Task<Status> SwitchOver(PointWriter& made);
  Status Install(Collection& edited) const;

  const JobTools& tools_;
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
  std::atomic<int> copies_made_ = 0;

  std::shared_ptr<ChangedKeys> changed_;  // From Begin until the commit.
  std::unordered_set<std::uint64_t> changed_hashes_;
  std::size_t changed_after_last_replay_ = 0;
};

}  // namespace gorgeous::coordinator
