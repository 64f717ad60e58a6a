#include "coordinator/jobs/build_jobs.h"

#include <algorithm>

#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "coordinator/catalog/job_edits.h"
#include "coordinator/jobs/generation.h"
#include "coordinator/jobs/imported_keys.h"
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

// An import is appended if the collection has at least this many points for each of its rows. With
// more rows the shards would soon merge all their segments anyway, and a new router may pay.
constexpr std::uint64_t kPointsPerAppendedRow = 8;

// Takes an import's batches, and stages their rows.
class Receiver {
 public:
  Receiver(const JobTools& tools, RunningJob& job, Generation& generation)
      : tools_(tools),
        job_(job),
        generation_(generation),
        splitter_(plan().space, plan().id_type, static_cast<std::uint32_t>(plan().shards.size()),
                  generation.highest_id()),
        keys_(tools.scratch_folder) {}

  const RowSplitter& splitter() const { return splitter_; }

  // Ends with the client's finishImport.
  Task<Status> Run() {
    const std::function<void()> nothing;
    for (;; job_.PopCall()) {
      CO_ASSIGN_OR_RETURN(const JobCall* next, co_await job_.PeekCall(nothing));
      if (next->As<FinishImportCall>() != nullptr) co_return Status();
      if (const auto* begin = next->As<BeginImportCall>()) {
        api::BeginImportReply reply;
        reply.job = Describe(job_.Snapshot());
        reply.config = ConfigOf(plan());
        begin->done(reply);
        continue;
      }
      const ImportBatchCall& batch = *next->As<ImportBatchCall>();
      CO_RETURN_IF_ERROR(co_await TakeBatch(batch.request));
      CrashPoint("coordinator-receiving");
      job_.SetRows(splitter_.rows());
      api::ImportBatchReply reply;
      reply.rows = static_cast<std::int64_t>(splitter_.rows());
      batch.done(reply);
    }
  }

  // For after the commit, so that clients' writes need not wait for it. If it fails, the job has
  // succeeded all the same, with the count unset.
  Task<> CountOverriddenRows() {
    std::unordered_set<std::uint64_t> changed = generation_.TakeChangedHashes();
    if (changed.empty()) co_return;
    const std::int64_t job_id = job_.Snapshot().id;
    std::uint64_t rows = 0;
    const std::function<Status()> count = [&] {
      ASSIGN_OR_RETURN(rows, keys_.CountAmong(std::move(changed)));
      return Status();
    };
    const std::function<Status()> record = [&] {
      return SetOverriddenRows(tools_.cluster.catalog, job_id, rows);
    };
    Status outcome = co_await Offload(tools_.cluster.runtime, Pool::kPoints, plan().id, count);
    if (outcome.ok()) outcome = co_await tools_.cluster.WriteCatalog(record);
    if (!outcome.ok())
      LogWarning("job {} cannot count its overridden rows: {}", job_id, outcome.message());
  }

 private:
  const Collection& plan() const { return generation_.plan(); }

  Task<Status> TakeBatch(const api::ImportBatchRequest& batch) {
    CO_RETURN_IF_ERROR(splitter_.Begin(batch));
    std::vector<internal::Rows> piece;
    const std::function<Status()> take_piece = [&] {
      ASSIGN_OR_RETURN(piece, splitter_.TakePiece());
      for (const internal::Rows& rows : piece) RETURN_IF_ERROR(keys_.Add(rows.keys));
      return Status();
    };
    while (splitter_.has_piece()) {
      CO_RETURN_IF_ERROR(
          co_await Offload(tools_.cluster.runtime, Pool::kPoints, plan().id, take_piece));
      const bool replacing = batch.__isset.ids;
      CO_RETURN_IF_ERROR(co_await generation_.Stage(piece, replacing));
    }
    // Rows that bring their own ids may replace points, so they are not added to those.
    const std::uint64_t points =
        std::max(generation_.base_points() + splitter_.numbered_rows(), splitter_.rows());
    co_return Validate(plan().budget, plan().space, points);
  }

  const JobTools& tools_;
  RunningJob& job_;
  Generation& generation_;
  RowSplitter splitter_;
  ImportedKeys keys_;
};

// `before` is the collection as the import found it. New sample queries need every shard built
// anew.
Task<Status> BuildImport(Generation& generation, const RowSplitter& splitter,
                         const Collection& before, bool has_new_queries) {
  Collection& plan = generation.plan();
  const bool appends =
      !has_new_queries && splitter.rows() <= generation.base_points() / kPointsPerAppendedRow;
  const bool learns_router = plan.placed_by_id()
                                 ? WantsRouter(plan, generation.base_points() + splitter.rows())
                                 : !appends;
  if (splitter.rows() > 0 && learns_router) co_return co_await generation.ShuffleAndBuild();
  if (splitter.rows() > 0 && !plan.placed_by_id()) co_return co_await generation.ShuffleAndAppend();
  Shards shards = plan.AllShards();
  for (const std::uint32_t shard : shards)
    plan.shards[shard].points += splitter.rows_by_shard()[shard];
  AssignBudgets(plan);
  // A shard that got no rows stays as it is, unless it must give up part of a budget in bytes.
  std::erase_if(shards, [&](std::uint32_t shard) {
    return !has_new_queries && splitter.rows_by_shard()[shard] == 0 &&
           plan.shards[shard].budget_bytes == before.shards[shard].budget_bytes;
  });
  if (appends && splitter.rows() > 0) co_return co_await generation.AppendInPlace(shards);
  co_return co_await generation.BuildInPlace(shards);
}

Task<Status> TryReshard(const JobTools& tools, RunningJob& job) {
  CO_RETURN_IF_ERROR(job.CheckNotCancelled());
  const Job record = job.Snapshot();
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection,
                      tools.cluster.catalog.view()->Find(record.collection));
  Generation generation(tools, job, collection);
  CO_RETURN_IF_ERROR(co_await generation.Begin(std::nullopt, record.goal.sharding));
  job.SetRows(generation.base_points());
  CO_RETURN_IF_ERROR(co_await generation.ShuffleAndBuild());
  co_return co_await generation.Commit();
}

}  // namespace

Task<Status> RunImport(const JobTools& tools, RunningJob& job,
                       const std::vector<float>& sample_queries) {
  job.SetProgress("receiving rows", 0);
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection,
                      tools.cluster.catalog.view()->Find(job.Snapshot().collection));
  Generation generation(tools, job, collection);
  CO_RETURN_IF_ERROR(co_await generation.Begin(std::nullopt, std::nullopt));
  const bool has_new_queries = generation.UseSampleQueries(sample_queries);
  Receiver receiver(tools, job, generation);
  CO_RETURN_IF_ERROR(co_await receiver.Run());
  job.SetProgress("starting the build", 0);
  job.StopTakingCalls();
  CO_RETURN_IF_ERROR(
      co_await BuildImport(generation, receiver.splitter(), *collection, has_new_queries));
  CO_RETURN_IF_ERROR(co_await generation.Commit());
  co_await receiver.CountOverriddenRows();
  co_return Status();
}

Task<Status> RunRebuild(const JobTools& tools, RunningJob& job, std::optional<std::uint32_t> shard,
                        const std::optional<MemoryBudget>& budget,
                        const std::vector<float>& sample_queries) {
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection,
                      tools.cluster.catalog.view()->Find(job.Snapshot().collection));
  Generation generation(tools, job, collection);
  CO_RETURN_IF_ERROR(co_await generation.Begin(shard, std::nullopt));
  generation.UseSampleQueries(sample_queries);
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
    CO_RETURN_IF_ERROR(Validate(plan.budget, plan.space, plan.points()));
    AssignBudgets(plan);
  }
  const Shards shards = shard ? Shards(1, *shard) : plan.AllShards();
  CO_RETURN_IF_ERROR(co_await generation.BuildInPlace(shards));
  co_return co_await generation.Commit();
}

Task<Status> RunReshard(const JobTools& tools, RunningJob& job) {
  const std::function<Status()> abandon = [&] {
    return AbandonGeneration(tools.cluster.catalog, job.Snapshot().id);
  };
  auto delay = kFirstReshardDelay;
  for (int tries = 1;; ++tries, delay = std::min(2 * delay, kLongestReshardDelay)) {
    Status outcome = co_await TryReshard(tools, job);
    if (!outcome.retryable() || tries == kMaxReshardTries) co_return outcome;
    CO_RETURN_IF_ERROR(job.CheckNotCancelled());
    LogWarning("job {} starts over: {}", job.Snapshot().id, outcome.message());
    job.StartOver("starting over: " + outcome.message());
    CO_RETURN_IF_ERROR(co_await tools.cluster.WriteCatalog(abandon));
    CO_RETURN_IF_ERROR(co_await job.Sleep(delay));
  }
}

}  // namespace gorgeous::coordinator
