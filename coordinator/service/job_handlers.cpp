// The service's calls that start a collection's job, talk to one, or watch one.

#include <algorithm>
#include <cstring>
#include <random>
#include <set>

#include "coordinator/jobs/backup_job.h"
#include "coordinator/jobs/build_jobs.h"
#include "coordinator/placement/replica_placement.h"
#include "coordinator/service/collection_config.h"
#include "coordinator/service/components.h"
#include "coordinator/service/handlers.h"
#include "thrift/convert.h"
#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

// Far above any real import, and low enough that sizes in bytes cannot overflow.
constexpr std::int64_t kMaxExpectedRows = std::int64_t{1} << 40;

Status DeliverCall(Components& parts, std::int64_t job_id, JobCall call) {
  if (const std::shared_ptr<RunningJob> job = parts.jobs.FindRunning(job_id)) {
    job->Deliver(std::move(call));
    return {};
  }
  ASSIGN_OR_RETURN(const Job ended, parts.catalog->view()->FindJob(job_id));
  AnswerLateCall(ended, call);
  return {};
}

// Ends a getJob's wait at `end`, or soon after its caller has left, since the wait holds that
// caller's connection.
void WakeLater(Runtime& runtime, const std::shared_ptr<RunningJob>& job, std::uint64_t waiter,
               Clock::time_point end, const Cancellation& cancellation) {
  constexpr Clock::duration kCallerCheckInterval = std::chrono::milliseconds(250);
  const Clock::duration left = end - runtime.Now();
  if (left.count() <= 0 || cancellation.cancelled() || !job->Snapshot().running())
    return job->Wake(waiter);
  runtime.After(std::min(left, kCallerCheckInterval), 0,
                [&runtime, job, waiter, end, cancellation] {
                  WakeLater(runtime, job, waiter, end, cancellation);
                });
}

// A query that is repeated could be both learned from and measured with, and would promise too
// much. The order is random so that any part of the result is a fair sample.
std::vector<float> DistinctAndShuffled(std::span<const float> queries, std::size_t dimension) {
  std::set<std::vector<float>> seen;
  for (; !queries.empty(); queries = queries.subspan(dimension))
    seen.emplace(queries.data(), queries.data() + dimension);
  std::vector<std::vector<float>> distinct(seen.begin(), seen.end());
  std::ranges::shuffle(distinct, std::mt19937(1));
  std::vector<float> values;
  for (const std::vector<float>& query : distinct)
    values.insert(values.end(), query.begin(), query.end());
  return values;
}

template <typename Request>
Result<std::vector<float>> SampleQueriesOf(const Request& request, const Space& space) {
  std::vector<float> queries;
  if (!request.__isset.sample_queries) return queries;
  const Result<VectorsView> view = VectorsView::Of(request.sample_queries, space.dimension);
  RETURN_IF_ERROR(view.status().In("the sample queries"));
  if (view->rows == 0) return Status(Code::kInvalidArgument, "there are no sample queries");
  queries.resize(view->rows * space.dimension);
  view->ToFloats(0, queries);
  RETURN_IF_ERROR(CheckSampleQueries(space, queries));
  return DistinctAndShuffled(queries, space.dimension);
}

// The collection that exists, or else a provisional one for the import to create.
Result<CollectionPtr> TargetOfImport(const Cluster& cluster,
                                     const api::BeginImportRequest& request) {
  Result<CollectionPtr> found = cluster.catalog.view()->Resolve(request.collection);
  if (!request.__isset.create_config) return found;
  if (!found.ok()) {
    ASSIGN_OR_RETURN(Collection planned,
                     NewCollection(cluster, request.collection, request.create_config));
    planned.provisional = true;
    return CollectionPtr(std::make_shared<Collection>(std::move(planned)));
  }
  if (request.only_if_new) {
    return Error(Code::kAlreadyExists, "the name '{}' is taken", request.collection);
  }
  RETURN_IF_ERROR(CheckAgrees(**found, request.create_config));
  return found;
}

}  // namespace

Status HandleBeginImport(Components& parts, const CallContext& context,
                         api::BeginImportRequest& request,
                         const Callback<api::BeginImportReply>& done) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, TargetOfImport(parts.cluster, request));
  if (request.expected_rows < 0 || request.expected_rows > kMaxExpectedRows) {
    return Error(Code::kInvalidArgument, "expected_rows is {}, but must be from 0 to {}",
                 request.expected_rows, kMaxExpectedRows);
  }
  RETURN_IF_ERROR(Validate(collection->budget, collection->space, request.expected_rows));
  ASSIGN_OR_RETURN(std::vector<float> queries, SampleQueriesOf(request, collection->space));
  const auto work = [queries = std::move(queries)](const JobTools& tools, RunningJob& running) {
    return RunImport(tools, running, queries);
  };
  ASSIGN_OR_RETURN(const auto job,
                   parts.jobs.Start({.kind = JobKind::kImport}, collection.get(), work));
  job->Deliver({BeginImportCall{done}, context.connection_id, context.cancellation});
  return {};
}

Status HandleImportBatch(Components& parts, const CallContext& context,
                         api::ImportBatchRequest& request,
                         const Callback<api::ImportBatchReply>& done) {
  const std::int64_t job_id = request.job_id;
  return DeliverCall(
      parts, job_id,
      {ImportBatchCall{std::move(request), done}, context.connection_id, context.cancellation});
}

Status HandleFinishImport(Components& parts, const CallContext& context,
                          api::FinishImportRequest& request,
                          const Callback<api::FinishImportReply>& done) {
  return DeliverCall(parts, request.job_id,
                     {FinishImportCall{done}, context.connection_id, context.cancellation});
}

Status HandleBeginBackup(Components& parts, const CallContext& context,
                         api::BeginBackupRequest& request,
                         const Callback<api::BeginBackupReply>& done) {
  ASSIGN_OR_RETURN(const CollectionPtr collection,
                   parts.catalog->view()->Resolve(request.collection));
  RETURN_IF_ERROR(CheckNotProvisional(*collection));
  const auto work = [known = std::set(request.known_parts.begin(), request.known_parts.end())](
                        const JobTools& tools, RunningJob& running) {
    return RunBackup(tools, running, known);
  };
  ASSIGN_OR_RETURN(const auto job,
                   parts.jobs.Start({.kind = JobKind::kBackup}, collection.get(), work));
  job->Deliver({BeginBackupCall{done}, context.connection_id, context.cancellation});
  return {};
}

Status HandleReadBackup(Components& parts, const CallContext& context,
                        api::ReadBackupRequest& request,
                        const Callback<api::ReadBackupReply>& done) {
  return DeliverCall(parts, request.job_id,
                     {ReadBackupCall{request, done}, context.connection_id, context.cancellation});
}

Status HandleFinishBackup(Components& parts, const CallContext& context,
                          api::FinishBackupRequest& request,
                          const Callback<api::FinishBackupReply>& done) {
  return DeliverCall(parts, request.job_id,
                     {FinishBackupCall{done}, context.connection_id, context.cancellation});
}

Result<api::RebuildReply> HandleRebuild(Components& parts, const api::RebuildRequest& request) {
  ASSIGN_OR_RETURN(const CollectionPtr collection,
                   parts.catalog->view()->Resolve(request.collection));
  const NodeStates nodes = parts.membership.States();
  std::uint64_t rows = ReportedPoints(*collection, nodes);
  std::optional<std::uint32_t> shard;
  std::optional<MemoryBudget> budget;
  if (request.__isset.shard) {
    if (request.__isset.memory) {
      return Status(Code::kInvalidArgument, "a new memory budget needs a rebuild of every shard");
    }
    RETURN_IF_ERROR(CheckHasShard(*collection, request.shard));
    shard = request.shard;
    rows = ReportedPoints(*collection, request.shard, nodes);
  }
  if (request.__isset.memory) {
    ASSIGN_OR_RETURN(const MemoryBudget asked, FromApi(request.memory));
    // Reports lag behind deletes, so whether the bytes suffice is left to the job, which counts.
    RETURN_IF_ERROR(Validate(asked, collection->space, 0));
    budget = asked;
  }
  ASSIGN_OR_RETURN(std::vector<float> queries, SampleQueriesOf(request, collection->space));
  const auto work = [shard, budget, queries = std::move(queries)](const JobTools& tools,
                                                                  RunningJob& running) {
    return RunRebuild(tools, running, shard, budget, queries);
  };
  ASSIGN_OR_RETURN(const auto job, parts.jobs.Start({.kind = JobKind::kRebuild, .rows = rows},
                                                    collection.get(), work));
  if (request.__isset.sample_queries)
    parts.activities.Of(*collection)->has_new_sample_queries = true;
  return ReplyWithJob<api::RebuildReply>(job->Snapshot());
}

Result<api::ReshardReply> HandleReshard(Components& parts, const api::ReshardRequest& request) {
  ASSIGN_OR_RETURN(const CollectionPtr collection,
                   parts.catalog->view()->Resolve(request.collection));
  api::CollectionConfig asked;
  if (request.__isset.shards) asked.__set_shards(request.shards);
  if (request.__isset.replicas) asked.__set_replicas(request.replicas);
  asked.__isset.partitioning = request.__isset.partitioning;
  // The wire may hold a number that is none of the enum's, which must not be loaded as the enum.
  std::memcpy(&asked.partitioning, &request.partitioning, sizeof(asked.partitioning));
  ASSIGN_OR_RETURN(const Sharding sharding, ShardingOf(asked, ShardingOf(*collection)));
  const NodeStates nodes = parts.membership.States();
  RETURN_IF_ERROR(
      PlaceShards(sharding.shards, sharding.replicas, PlaceableNodes(nodes), {}).status());
  const bool keeps_shards =
      request.__isset.replicas && !request.__isset.shards && !request.__isset.partitioning;
  const Job record{.kind = JobKind::kReshard,
                   .rows = ReportedPoints(*collection, nodes),
                   .goal = {.sharding = sharding, .keeps_shards = keeps_shards}};
  ASSIGN_OR_RETURN(const auto job, parts.jobs.Start(record, collection.get()));
  return ReplyWithJob<api::ReshardReply>(job->Snapshot());
}

Status HandleGetJob(Components& parts, const CallContext& context, api::GetJobRequest& request,
                    const Callback<api::GetJobReply>& done) {
  if (request.wait_ms < 0 || request.wait_ms > kMaxJobWaitMs) {
    return Error(request.wait_ms < 0 ? Code::kInvalidArgument : Code::kLimitExceeded,
                 "wait_ms is {}, but must be from 0 to {}", request.wait_ms, kMaxJobWaitMs);
  }
  const auto reply = [done](const Job& job) { done(ReplyWithJob<api::GetJobReply>(job)); };
  const std::shared_ptr<RunningJob> running = parts.jobs.FindRunning(request.job_id);
  if (!running || request.wait_ms == 0) {
    ASSIGN_OR_RETURN(const Job job, parts.jobs.Find(request.job_id));
    reply(job);
    return {};
  }
  const std::uint64_t waiter = running->WhenEnded(reply);
  const Clock::time_point end =
      context.DeadlineWithin(parts.runtime, std::chrono::milliseconds(request.wait_ms));
  WakeLater(parts.runtime, running, waiter, end, context.cancellation);
  return {};
}

Result<api::ListJobsReply> HandleListJobs(Components& parts, const api::ListJobsRequest& request) {
  // The jobs of a collection that is gone are still listed by its name.
  const Result<CollectionPtr> found = parts.catalog->view()->Resolve(request.collection);
  const std::string& name = found.ok() ? (*found)->name : request.collection;
  api::ListJobsReply reply;
  for (const Job& job : parts.jobs.List()) {
    if (request.__isset.collection && job.collection != name) continue;
    reply.jobs.push_back(Describe(job));
  }
  return reply;
}

Status HandleCancelJob(Components& parts, const CallContext& /*context*/,
                       api::CancelJobRequest& request, const Callback<api::CancelJobReply>& done) {
  const auto reply = [done](const Job& job) { done(ReplyWithJob<api::CancelJobReply>(job)); };
  if (const std::shared_ptr<RunningJob> running = parts.jobs.FindRunning(request.job_id)) {
    running->Cancel({Code::kCancelled, "the job was cancelled"});
    running->WhenEnded(reply);
    return {};
  }
  ASSIGN_OR_RETURN(const Job job, parts.catalog->view()->FindJob(request.job_id));
  reply(job);
  return {};
}

}  // namespace gorgeous::coordinator
