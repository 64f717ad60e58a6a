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

std::vector<std::uint32_t> AllShards(const Collection& collection) {
  std::vector<std::uint32_t> shards(collection.shards.size());
  std::iota(shards.begin(), shards.end(), 0);
  return shards;
}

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
  std::vector<std::uint32_t> shards = AllShards(build.base());
  job.SetProgress("receiving rows", 0);
  ASSIGN_OR_RETURN(const std::optional<std::int64_t> highest_id, build.Begin(shards));
  Collection plan = build.base();
  RowSplitter splitter(plan.space, plan.id_type, static_cast<std::uint32_t>(shards.size()),
                       highest_id);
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

Result<Collection> RunRebuild(RunningJob& job, ClusterBuild& build,
                              std::optional<std::uint32_t> shard,
                              const std::optional<MemoryBudget>& budget) {
  const std::vector<std::uint32_t> shards = shard ? std::vector{*shard} : AllShards(build.base());
  RETURN_IF_ERROR(build.Begin(shards).status());
  Collection plan = build.base();
  job.SetRows(shard ? plan.shards[*shard].points : plan.points());
  if (shard) {
    // Its part of a budget in bytes dates from a job that may have seen far fewer rows.
    Shard& record = plan.shards[*shard];
    if (!Validate({.bytes = record.budget_bytes}, plan.space, record.points).ok()) {
      record.budget_bytes = EvenPart(plan.budget, plan.shards.size()).bytes;
    }
  } else {
    plan.budget = budget.value_or(plan.budget);
    RETURN_IF_ERROR(Validate(plan.budget, plan.space, plan.points()));
    std::vector<std::uint64_t> rows(plan.shards.size());
    std::ranges::transform(plan.shards, rows.begin(), &Shard::points);
    AssignBudgets(plan, rows);
  }
  return build.Prepare(std::move(plan), shards);
}

}  // namespace gorgeous::coordinator
