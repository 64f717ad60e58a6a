#pragma once

#include <cstdint>
#include <future>
#include <map>
#include <optional>
#include <vector>

#include "coordinator/jobs/running_job.h"
#include "coordinator/node_calls.h"

namespace gorgeous::coordinator {

// A pile of rows on a node, as in thrift/shard.thrift.
struct PartitionPlace {
  std::int64_t node_id = 0;
  std::int32_t partition = 0;
};

// Takes the nodes through the making of one generation, all at once. For the job's own thread.
// Errors name the shards and their node.
class ClusterBuild {
 public:
  // By shard.
  using Places = std::map<std::uint32_t, PartitionPlace>;
  using Sizes = std::map<std::uint32_t, std::uint64_t>;

  struct Start {
    Sizes points;
    std::optional<std::int64_t> highest_id;
  };

  // The part of a job's progress that a step covers.
  struct Span {
    double from = 0;
    double to = 1;
  };

  ClusterBuild(NodeCalls& calls, RunningJob& job, std::int64_t generation)
      : calls_(calls), job_(job), generation_(generation) {}

  // Opens the build on the nodes of both. Each of `sources` starts with its shard's points.
  Result<Start> Begin(const Collection& base, const Places& sources, const Places& targets);

  // `rows` has one entry for each shard. Returns while they are on their way, so that the next can
  // be readied meanwhile; a failure shows in a later call. With `replacing`, their keys are left
  // out of every source's points.
  Status Stage(const Places& places, std::vector<internal::Rows> rows, bool replacing);

  // Readies piles for Take.
  Result<Sizes> Seal(const Places& places, Span span);
  Result<internal::Rows> Take(std::uint32_t shard, const PartitionPlace& place, std::uint64_t first,
                              std::uint64_t stride, bool sampling);

  // Makes each pile a replica of its shard, under the budgets in `plan`, and ends the build.
  Result<Sizes> Finish(const Collection& plan, const Places& places, Span span);

 private:
  template <typename Reply>
  using Calls = std::map<std::int64_t, std::future<Result<Reply>>>;  // By node.

  template <typename Reply, typename Request>
  Calls<Reply> Send(const char* method, std::map<std::int64_t, Request>& requests,
                    Patience patience = Patience::kUntilDeadline);
  template <typename Reply>
  Result<std::map<std::int64_t, Reply>> Await(Calls<Reply> calls);
  Result<Sizes> Run(std::map<std::int64_t, internal::StartBuildRequest> requests, Span span);

  NodeCalls& calls_;
  RunningJob& job_;
  const std::int64_t generation_;
  std::vector<std::int64_t> nodes_;
  Places places_;  // Those of the step under way.
  Calls<internal::StageRowsReply> staging_;
};

}  // namespace gorgeous::coordinator
