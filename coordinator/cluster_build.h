#pragma once

#include <cstdint>
#include <future>
#include <map>
#include <optional>
#include <vector>

#include "common/rpc/caller.h"
#include "coordinator/catalog.h"
#include "coordinator/running_job.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {

// Takes the nodes through the first phase of a job, all at once: Begin, any number of Stage, then
// Prepare. For the job's own thread. Errors name the shards and their node.
class ClusterBuild {
 public:
  ClusterBuild(const Catalog& catalog, rpc::Caller& caller, RunningJob& job, Collection base);

  // The collection that the job started on, with the points that Begin found.
  const Collection& base() const { return base_; }

  // Opens the job on the nodes of `shards`, and returns the highest id that those hold.
  Result<std::optional<std::int64_t>> Begin(const std::vector<std::uint32_t>& shards);

  // `rows` has one entry for each shard. Returns while they are on their way, so that the next can
  // be readied meanwhile; a failure shows in the next call.
  Status Stage(std::vector<internal::ShardRows> rows);

  // Builds `shards` under the budgets in `plan`, a changed copy of the base, and returns it with
  // their new generation and points. None of it is visible until that is committed.
  Result<Collection> Prepare(Collection plan, const std::vector<std::uint32_t>& shards);

 private:
  template <typename Reply>
  using Calls = std::map<std::int64_t, std::future<Result<Reply>>>;  // By node.

  template <typename Reply, typename Request>
  Calls<Reply> Send(const char* method, std::map<std::int64_t, Request>& requests);
  template <typename Reply>
  Result<std::vector<Reply>> Await(Calls<Reply> calls);

  Result<std::vector<internal::GetBuildReply>> AwaitBuilds(
      std::map<std::int64_t, internal::GetBuildRequest> polls, std::size_t shards);
  Status BlameNode(std::int64_t node_id, const Status& error) const;

  const Catalog& catalog_;
  rpc::Caller& caller_;
  RunningJob& job_;
  const std::int64_t job_id_;
  Collection base_;
  std::vector<std::uint32_t> shards_;  // Those that the job is working on.
  Calls<internal::StageRowsReply> staging_;
};

}  // namespace gorgeous::coordinator
