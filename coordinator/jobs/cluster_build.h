#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "coordinator/jobs/running_job.h"
#include "coordinator/membership/cluster.h"
#include "coordinator/membership/node_client.h"

namespace gorgeous::coordinator {

// Where a shard's rows are gathered during a job. A *staging partition* is a numbered scratch area
// on a node, which is filled with rows and then either built into a replica or read back for a
// shuffle.
struct PartitionPlace {
  std::int64_t node_id = 0;
  std::int32_t partition = 0;
};

// Drives the nodes, all in step, through the build of one generation: Begin, Stage the rows, then
// Finish. A shuffle uses Seal and Take in between. For the job's own task.
// Errors name the shards and their node.
class ClusterBuild {
 public:
  // By shard.
  using Places = std::map<std::uint32_t, PartitionPlace>;
  using Sizes = std::map<std::uint32_t, std::uint64_t>;

  // What the sources hold at the start.
  struct Start {
    Sizes points;
    std::optional<std::int64_t> highest_id;
  };

  // The part of a job's progress that a step covers.
  struct Span {
    double from = 0;
    double to = 1;
  };

  ClusterBuild(const Cluster& cluster, RunningJob& job, std::int64_t generation)
      : cluster_(cluster), job_(job), generation_(generation) {}

  // Opens the build on the nodes of `sources` and `targets`. Each source partition starts with the
  // points that its shard has now.
  Task<Result<Start>> Begin(const Collection& base, const Places& sources, const Places& targets);

  // `rows` has one entry for each shard, and is moved from. Ends while they are on their way, so
  // that the next can be readied meanwhile; a failure shows in a later call. With `replacing`,
  // their keys are left out of every source's points.
  Task<Status> Stage(const Places& places, std::vector<internal::Rows>& rows, bool replacing);

  // From now on the sources' segments stay as they are: Seal covers only the staged rows, and
  // Finish adds those to the segments instead of building all rows anew.
  void AppendOnly() { appends_ = true; }

  // The queries that Finish builds for, as [n][dimension]. If there are none by then, Begin fills
  // in those that the sources were built for.
  std::vector<float>& sample_queries() { return sample_queries_; }

  // Sets the partitions' rows aside, so that Take can read them.
  Task<Result<Sizes>> Seal(const Places& places, Span span);
  // Reads about 4 MiB of a sealed partition: the rows at `first`, `first + stride` and so on.
  // Unless it is only `sampling`, the node frees those rows after the last.
  Task<Result<internal::Rows>> Take(std::uint32_t shard, const PartitionPlace& place,
                                    std::uint64_t first, std::uint64_t stride, bool sampling);

  // Builds each partition into a replica of its shard, under the budgets in `plan`, and ends the
  // build.
  Task<Result<Sizes>> Finish(const Collection& plan, const Places& places, Span span);

 private:
  template <typename Reply>
  using Calls = std::map<std::int64_t, Future<Result<Reply>>>;  // By node.

  template <typename Request>
  Calls<NodeReply<Request>> Send(std::map<std::int64_t, Request>& requests, bool patient = true);
  template <typename Reply>
  Task<Result<std::map<std::int64_t, Reply>>> Await(Calls<Reply> calls);
  Task<Status> AwaitStaged();
  Task<Result<Sizes>> Run(std::map<std::int64_t, internal::StartBuildRequest>& requests, Span span);

  const Cluster cluster_;
  RunningJob& job_;
  const std::int64_t generation_;
  std::vector<std::int64_t> nodes_;
  bool appends_ = false;
  std::vector<float> sample_queries_;
  Places places_;  // Those of the step under way.
  Calls<internal::StageRowsReply> staging_;
};

}  // namespace gorgeous::coordinator
