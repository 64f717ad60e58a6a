#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "coordinator/jobs/cluster_build.h"
#include "coordinator/replication/keeper.h"

namespace gorgeous::coordinator {

// What a job works with.
struct JobTools {
  Catalog& catalog;
  NodeCalls& calls;
  Lanes& lanes;
  Keeper& keeper;
};

// New replicas for some or all of a collection's shards, from their start to their commit. The old
// ones serve and take writes until then. For the job's own thread.
class Generation {
 public:
  // It must hold the ids of all points that are written meanwhile.
  static constexpr std::uint64_t kMaxChangedBytes = std::uint64_t{1} << 30;

  Generation(const JobTools& tools, RunningJob& job, const CollectionPtr& collection);
  ~Generation();

  // Takes the points of `shard`, or of all. With a `layout` they go to new shards on any nodes.
  Status Begin(std::optional<std::uint32_t> shard, const std::optional<JobGoal>& layout);

  // The collection as it is to become. Its shards have the points that Begin found.
  Collection& plan() { return plan_; }
  std::uint64_t base_points() const { return base_points_; }
  const std::optional<std::int64_t>& highest_id() const { return highest_id_; }

  // An import's rows, split by their ids. With `replacing` they may have the ids of old points.
  Status Stage(std::vector<internal::Rows> rows, bool replacing);

  // Either of these, and then Commit. The first builds each of `shards` from its own rows.
  Status BuildInPlace(const std::vector<std::uint32_t>& shards);
  Status DealAndBuild();

  // Copies the new replicas to their other nodes, repeats in them the writes since Begin, and has
  // them take over with the job's success.
  Status Commit();

 private:
  ClusterBuild::Places ChoosePlaces(const Collection& collection,
                                    const std::vector<std::uint32_t>& shards,
                                    std::int32_t first_pile) const;
  void NoteChanged(std::span<const std::string> keys);
  Status Build(ClusterBuild::Span span);
  Status CopyToOthers();
  // Returns whether nothing is left.
  Result<bool> RepeatSomeWrites(PointWriter& old, PointWriter& made);
  Status Install(Collection& edited) const;

  const JobTools tools_;
  RunningJob& job_;
  const std::int64_t number_;
  const std::shared_ptr<Lane> lane_;
  ClusterBuild build_;
  CollectionPtr base_;
  Collection plan_;
  std::uint64_t base_points_ = 0;
  std::optional<std::int64_t> highest_id_;
  ClusterBuild::Places sources_;
  ClusterBuild::Places targets_;
  bool dealt_ = false;

  // Only in a turn of the lane.
  bool listening_ = false;
  std::set<std::string> changed_;
  std::uint64_t changed_bytes_ = 0;
  std::size_t changed_after_last_turn_ = 0;
};

// Divides a budget in bytes by the shards' points.
void AssignBudgets(Collection& plan);

}  // namespace gorgeous::coordinator
