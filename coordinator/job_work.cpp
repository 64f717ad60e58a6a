#include "coordinator/job_work.h"

#include <algorithm>
#include <numeric>

#include "common/process/crash_point.h"
#include "coordinator/config.h"
#include "coordinator/describe.h"
#include "coordinator/partition.h"
#include "coordinator/row_splitter.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::minutes kMaxClientSilence{10};

void AssignBudgets(Collection& plan, const std::vector<std::uint64_t>& rows_by_shard) {
  const std::vector<std::uint64_t> parts = DivideBudget(plan.budget.bytes, rows_by_shard);
  for (std::size_t i = 0; i < parts.size(); ++i) plan.shards[i].budget_bytes = parts[i];
}

Status TakeBatch(const api::ImportBatchRequest& batch, RowSplitter& splitter, ClusterBuild& build) {
  RETURN_IF_ERROR(splitter.Split(batch, [&](auto piece) { return build.Stage(std::move(piece)); }));
  // Rows that bring their own ids may replace points, so they are not added to those.
  const Collection& base = build.base();
  const std::uint64_t points = std::max(base.points() + splitter.numbered_rows(), splitter.rows());
  return Validate(base.budget, base.space, points);
}

Status ReceiveRows(RunningJob& job, ClusterBuild& build, RowSplitter& splitter) {
  while (true) {
    ASSIGN_OR_RETURN(const ImportCall* next, job.PeekCall(kMaxClientSilence));
    if (next->kind == ImportCall::Kind::kFinish) return {};
    if (next->kind == ImportCall::Kind::kBegin) {
      api::BeginImportReply reply;
      reply.job = Describe(job.Snapshot());
      reply.config = ConfigOf(build.base());
      next->call.Reply(reply);
    } else {
      RETURN_IF_ERROR(TakeBatch(next->batch, splitter, build));
      CrashPoint("coordinator-receiving");
      job.SetRows(splitter.rows());
      api::ImportBatchReply reply;
      reply.rows = static_cast<std::int64_t>(splitter.rows());
      next->call.Reply(reply);
    }
    job.PopCall();
  }
}

}  // namespace

Result<Collection> RunImport(RunningJob& job, ClusterBuild& build) {
  Collection plan = build.base();
  std::vector<std::uint32_t> shards(plan.shards.size());
  std::iota(shards.begin(), shards.end(), 0);
  job.SetProgress("receiving rows", 0);
  ASSIGN_OR_RETURN(const std::optional<std::int64_t> highest_id, build.Begin(shards));
  RowSplitter splitter(plan.space, static_cast<std::uint32_t>(shards.size()), highest_id);
  RETURN_IF_ERROR(ReceiveRows(job, build, splitter));
  job.SetProgress("starting the build", 0);
  job.StopTakingCalls();

  std::vector<std::uint64_t> rows = splitter.rows_by_shard();
  for (const std::uint32_t shard : shards) rows[shard] += plan.shards[shard].points;
  AssignBudgets(plan, rows);
  // A shard that got no rows stays as it is, unless it must give up part of a budget in bytes.
  std::erase_if(shards, [&](std::uint32_t shard) {
    return splitter.rows_by_shard()[shard] == 0 && plan.shards[shard] == build.base().shards[shard];
  });
  return build.Prepare(std::move(plan), shards);
}

Result<Collection> RunRebuild(ClusterBuild& build, std::optional<std::uint32_t> shard,
                              const std::optional<MemoryBudget>& budget) {
  Collection plan = build.base();
  std::vector<std::uint32_t> shards;
  std::vector<std::uint64_t> rows;
  for (std::uint32_t i = 0; i < plan.shards.size(); ++i) {
    rows.push_back(plan.shards[i].points);
    if (rows.back() > 0 && shard.value_or(i) == i) shards.push_back(i);
  }
  if (!shard) {
    plan.budget = budget.value_or(plan.budget);
    AssignBudgets(plan, rows);
  }
  RETURN_IF_ERROR(build.Begin(shards).status());
  return build.Prepare(std::move(plan), shards);
}

}  // namespace gorgeous::coordinator
