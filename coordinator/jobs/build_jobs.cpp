#include "coordinator/jobs/build_jobs.h"

#include <algorithm>

#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "coordinator/catalog/job_edits.h"
#include "coordinator/jobs/generation.h"
#include "coordinator/jobs/row_splitter.h"
#include "coordinator/jobs/shuffle.h"
#include "coordinator/membership/node_messages.h"
#include "coordinator/placement/budgets.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

// With these a reshard waits for a missing node for about a quarter of an hour.
constexpr int kMaxReshardTries = 120;
constexpr auto kFirstReshardDelay = 250ms;
constexpr auto kLongestReshardDelay = 8000ms;

Status TakeBatch(const api::ImportBatchRequest& batch, RowSplitter& splitter,
                 Generation& generation) {
  RETURN_IF_ERROR(splitter.Split(
      batch, [&](auto piece) { return generation.Stage(std::move(piece), batch.__isset.ids); }));
  // Rows that bring their own ids may replace points, so they are not added to those.
  const std::uint64_t points =
      std::max(generation.base_points() + splitter.numbered_rows(), splitter.rows());
  return Validate(generation.plan().budget, generation.plan().space, points);
}

Status ReceiveRows(RunningJob& job, Generation& generation, RowSplitter& splitter) {
  while (true) {
    ASSIGN_OR_RETURN(const JobCall* next, job.PeekCall(kMaxClientSilence));
    if (next == nullptr) return SilentClient();
    if (next->As<FinishImportCall>() != nullptr) return {};
    if (const auto* begin = next->As<BeginImportCall>()) {
      api::BeginImportReply reply;
      reply.job = Describe(job.Snapshot());
      reply.config = ConfigOf(generation.plan());
      begin->done(reply);
    } else {
      const ImportBatchCall& batch = *next->As<ImportBatchCall>();
      RETURN_IF_ERROR(TakeBatch(batch.request, splitter, generation));
      CrashPoint("coordinator-receiving");
      job.SetRows(splitter.rows());
      api::ImportBatchReply reply;
      reply.rows = static_cast<std::int64_t>(splitter.rows());
      batch.done(reply);
    }
    job.PopCall();
  }
}

Status TryReshard(const JobTools& tools, RunningJob& job) {
  const Job record = job.Snapshot();
  ASSIGN_OR_RETURN(const CollectionPtr collection,
                   tools.cluster.catalog.view()->Find(record.collection));
  Generation generation(tools, job, collection);
  RETURN_IF_ERROR(generation.Begin({}, record.goal.sharding));
  job.SetRows(generation.base_points());
  RETURN_IF_ERROR(generation.ShuffleAndBuild());
  return generation.Commit();
}

}  // namespace

Status RunImport(const JobTools& tools, RunningJob& job) {
  job.SetProgress("receiving rows", 0);
  ASSIGN_OR_RETURN(const CollectionPtr collection,
                   tools.cluster.catalog.view()->Find(job.Snapshot().collection));
  Generation generation(tools, job, collection);
  RETURN_IF_ERROR(generation.Begin({}, {}));
  Collection& plan = generation.plan();
  std::vector<std::uint32_t> shards = plan.AllShards();
  RowSplitter splitter(plan.space, plan.id_type, static_cast<std::uint32_t>(shards.size()),
                       generation.highest_id());
  RETURN_IF_ERROR(ReceiveRows(job, generation, splitter));
  job.SetProgress("starting the build", 0);
  job.StopTakingCalls();

  if (splitter.rows() > 0 &&
      (!plan.placed_by_id() || WantsRouter(plan, generation.base_points() + splitter.rows()))) {
    RETURN_IF_ERROR(generation.ShuffleAndBuild());
    return generation.Commit();
  }
  for (const std::uint32_t shard : shards)
    plan.shards[shard].points += splitter.rows_by_shard()[shard];
  AssignBudgets(plan);
  // A shard that got no rows stays as it is, unless it must give up part of a budget in bytes.
  std::erase_if(shards, [&](std::uint32_t shard) {
    return splitter.rows_by_shard()[shard] == 0 &&
           plan.shards[shard].budget_bytes == collection->shards[shard].budget_bytes;
  });
  RETURN_IF_ERROR(generation.BuildInPlace(shards));
  return generation.Commit();
}

Status RunRebuild(const JobTools& tools, RunningJob& job, std::optional<std::uint32_t> shard,
                  const std::optional<MemoryBudget>& budget) {
  ASSIGN_OR_RETURN(const CollectionPtr collection,
                   tools.cluster.catalog.view()->Find(job.Snapshot().collection));
  Generation generation(tools, job, collection);
  RETURN_IF_ERROR(generation.Begin(shard, {}));
  Collection& plan = generation.plan();
  job.SetRows(generation.base_points());
  if (shard) {
    // Its part of a budget in bytes dates from a job that may have seen far fewer rows.
    Shard& record = plan.shards[*shard];
    if (!Validate({.bytes = record.budget_bytes}, plan.space, record.points).ok()) {
      record.budget_bytes = EvenPart(plan.budget, plan.shards.size()).bytes;
    }
  } else {
    plan.budget = budget.value_or(plan.budget);
    RETURN_IF_ERROR(Validate(plan.budget, plan.space, plan.points()));
    AssignBudgets(plan);
  }
  RETURN_IF_ERROR(generation.BuildInPlace(shard ? std::vector{*shard} : plan.AllShards()));
  return generation.Commit();
}

Status RunReshard(const JobTools& tools, RunningJob& job) {
  auto delay = kFirstReshardDelay;
  for (int tries = 1;; ++tries, delay = std::min(2 * delay, kLongestReshardDelay)) {
    Status outcome = TryReshard(tools, job);
    if (!outcome.retryable() || tries == kMaxReshardTries) return outcome;
    RETURN_IF_ERROR(job.CheckNotCancelled());
    LogWarning("job {} starts over: {}", job.Snapshot().id, outcome.message());
    job.StartOver("starting over: " + outcome.message());
    RETURN_IF_ERROR(AbandonGeneration(tools.cluster.catalog, job.Snapshot().id));
    RETURN_IF_ERROR(job.Sleep(delay));
  }
}

}  // namespace gorgeous::coordinator
