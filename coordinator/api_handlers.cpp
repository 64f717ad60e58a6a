#include "coordinator/api_handlers.h"

#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "coordinator/check_shard.h"
#include "coordinator/checks.h"
#include "coordinator/config.h"
#include "coordinator/describe.h"
#include "coordinator/jobs/backup_job.h"
#include "coordinator/jobs/build_jobs.h"
#include "coordinator/writer_method.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

// An id takes a byte in the compact protocol, and 56 once it is decoded.
constexpr std::uint32_t kMaxIdsPerBatch = 1 << 18;
// Far above any real import, and low enough that sizes in bytes cannot overflow.
constexpr std::int64_t kMaxExpectedRows = std::int64_t{1} << 40;

}  // namespace

template <typename Request>
void ApiHandlers::AddOnLoop(rpc::Service& service, const char* name, Role needed,
                            Method<Request> method) {
  service.Add<Request>(name, needed, [this, method](const Request& request, const rpc::Call& call) {
    const Status status = (this->*method)(request, call);
    if (!status.ok()) call.Fail(status);
  });
}

void ApiHandlers::AddTo(rpc::Service& service) {
  service.Add<api::SearchRequest>(
      "search", Role::kReader, [this](api::SearchRequest&& request, const rpc::Call& call) {
        searcher_.Search(std::move(request), call.protocol(),
                         [call](const auto& reply) { call.Finish(reply); });
      });
  service.Add<api::ImportBatchRequest>(
      "importBatch", Role::kAdmin,
      [this](api::ImportBatchRequest&& batch, const rpc::Call& call) {
        const std::int64_t job_id = batch.job_id;
        Deliver(job_id, {JobKind::kImport, JobCall::Kind::kBatch, call, std::move(batch)});
      },
      kMaxIdsPerBatch);
  AddOnLoop(service, "describeCollection", Role::kReader, &ApiHandlers::DescribeCollection);
  AddOnLoop(service, "listCollections", Role::kReader, &ApiHandlers::ListCollections);
  AddOnLoop(service, "checkShard", Role::kAdmin, &ApiHandlers::CheckShard);
  AddOnLoop(service, "finishImport", Role::kAdmin, &ApiHandlers::FinishImport);
  AddOnLoop(service, "readBackup", Role::kAdmin, &ApiHandlers::ReadBackup);
  AddOnLoop(service, "finishBackup", Role::kAdmin, &ApiHandlers::FinishBackup);
  AddOnLoop(service, "getJob", Role::kReader, &ApiHandlers::GetJob);
  AddOnLoop(service, "listJobs", Role::kReader, &ApiHandlers::ListJobs);
  AddOnLoop(service, "clusterStatus", Role::kReader, &ApiHandlers::ClusterStatus);
  const auto add_writer = [&](const char* name, auto method) {
    AddWriterMethod(service, nodes_, name, this, method);
  };
  add_writer("createCollection", &ApiHandlers::CreateCollection);
  add_writer("dropCollection", &ApiHandlers::DropCollection);
  add_writer("setAlias", &ApiHandlers::SetAlias);
  add_writer("dropAlias", &ApiHandlers::DropAlias);
  add_writer("beginImport", &ApiHandlers::BeginImport);
  add_writer("beginBackup", &ApiHandlers::BeginBackup);
  add_writer("rebuild", &ApiHandlers::Rebuild);
  add_writer("cancelJob", &ApiHandlers::CancelJob);
}

Result<Collection> ApiHandlers::PlanCollection(const std::string& name,
                                               const api::CollectionConfig& config) {
  return NewCollection(name, config, OpenNodes(nodes_.States()), catalog_.Collections());
}

Status ApiHandlers::CreateCollection(const api::CreateCollectionRequest& request,
                                     const rpc::Call& call) {
  ASSIGN_OR_RETURN(const Collection collection, PlanCollection(request.name, request.config));
  RETURN_IF_ERROR(catalog_.Create(collection));
  LogInfo("created the collection '{}'", collection.name);
  api::CreateCollectionReply reply;
  reply.collection = Summarize(collection, catalog_, {});
  call.Reply(reply);
  return {};
}

Status ApiHandlers::DescribeCollection(const api::DescribeCollectionRequest& request,
                                       const rpc::Call& call) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, catalog_.Resolve(request.name));
  api::DescribeCollectionReply reply;
  reply.collection = Describe(*collection, catalog_, nodes_.States());
  call.Reply(reply);
  return {};
}

Status ApiHandlers::ListCollections(const api::ListCollectionsRequest& /*request*/,
                                    const rpc::Call& call) {
  const NodeStates nodes = nodes_.States();
  api::ListCollectionsReply reply;
  for (const CollectionPtr& collection : catalog_.Collections()) {
    reply.collections.push_back(Summarize(*collection, catalog_, nodes));
  }
  call.Reply(reply);
  return {};
}

Status ApiHandlers::DropCollection(const api::DropCollectionRequest& request,
                                   const rpc::Call& call) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, catalog_.Find(request.name));
  RETURN_IF_ERROR(catalog_.CheckUnaliased(collection->name));  // Before its job is cancelled.
  return Drop(collection, call);
}

Status ApiHandlers::Drop(const CollectionPtr& collection, const rpc::Call& call) {
  const Result<CollectionPtr> present = catalog_.Find(collection->name);
  if (!present.ok() || (*present)->id != collection->id) {  // It went with the job that made it.
    call.Reply(api::DropCollectionReply());
    return {};
  }
  if (const std::shared_ptr<RunningJob> job = jobs_.FindRunningOn(collection->name)) {
    job->Cancel({Code::kCancelled, "the job was cancelled, since its collection was dropped"});
    job->WhenEnded([this, collection, call](const Job&) {
      nodes_.AfterRollCall(call, [this, collection, call] { return Drop(collection, call); });
    });
    return {};
  }
  RETURN_IF_ERROR(catalog_.Drop(collection->name));
  CrashPoint("coordinator-dropped");
  LogInfo("dropped the collection '{}'", collection->name);
  nodes_.SettleAll([call] { call.Reply(api::DropCollectionReply()); });
  return {};
}

Status ApiHandlers::SetAlias(const api::SetAliasRequest& request, const rpc::Call& call) {
  RETURN_IF_ERROR(CheckName(request.name, "an alias"));
  ASSIGN_OR_RETURN(const std::string previous, catalog_.SetAlias(request.name, request.collection));
  LogInfo("the alias '{}' now stands for '{}'", request.name, request.collection);
  api::SetAliasReply reply;
  if (!previous.empty()) reply.__set_previous(previous);
  call.Reply(reply);
  return {};
}

Status ApiHandlers::DropAlias(const api::DropAliasRequest& request, const rpc::Call& call) {
  RETURN_IF_ERROR(catalog_.DropAlias(request.name));
  LogInfo("dropped the alias '{}'", request.name);
  call.Reply(api::DropAliasReply());
  return {};
}

Status ApiHandlers::CheckShard(const api::CheckShardRequest& request, const rpc::Call& call) {
  return checker_.Submit([this, request, call] {
    const Status begun = coordinator::CheckShard(tools_.calls, tools_.lanes, request, call);
    if (!begun.ok()) call.Fail(begun);
  });
}

Status ApiHandlers::BeginImport(const api::BeginImportRequest& request, const rpc::Call& call) {
  Result<CollectionPtr> found = catalog_.Resolve(request.collection);
  if (request.__isset.create_config && found.ok()) {
    if (request.only_if_new) {
      return Error(Code::kAlreadyExists, "the name '{}' is taken", request.collection);
    }
    RETURN_IF_ERROR(CheckAgrees(**found, request.create_config));
  } else if (request.__isset.create_config) {
    ASSIGN_OR_RETURN(Collection planned, PlanCollection(request.collection, request.create_config));
    planned.provisional = true;
    found = CollectionPtr(std::make_shared<Collection>(std::move(planned)));
  }
  ASSIGN_OR_RETURN(const CollectionPtr collection, std::move(found));
  if (request.expected_rows < 0 || request.expected_rows > kMaxExpectedRows) {
    return Error(Code::kInvalidArgument, "expected_rows is {}, but must be from 0 to {}",
                 request.expected_rows, kMaxExpectedRows);
  }
  RETURN_IF_ERROR(Validate(collection->budget, collection->space, request.expected_rows));
  ASSIGN_OR_RETURN(const auto job,
                   jobs_.Start({.kind = JobKind::kImport}, collection.get(), RunImport));
  job->Deliver({JobKind::kImport, JobCall::Kind::kBegin, call});
  return {};
}

Status ApiHandlers::FinishImport(const api::FinishImportRequest& request, const rpc::Call& call) {
  Deliver(request.job_id, {JobKind::kImport, JobCall::Kind::kFinish, call});
  return {};
}

Status ApiHandlers::BeginBackup(const api::BeginBackupRequest& request, const rpc::Call& call) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, catalog_.Resolve(request.collection));
  if (collection->provisional) return StillImporting(*collection);
  const auto work = [known = std::set(request.known_parts.begin(), request.known_parts.end())](
                        const JobTools& tools, RunningJob& running) {
    return RunBackup(tools, running, known);
  };
  ASSIGN_OR_RETURN(const auto job, jobs_.Start({.kind = JobKind::kBackup}, collection.get(), work));
  job->Deliver({JobKind::kBackup, JobCall::Kind::kBegin, call});
  return {};
}

Status ApiHandlers::ReadBackup(const api::ReadBackupRequest& request, const rpc::Call& call) {
  Deliver(request.job_id, {JobKind::kBackup, JobCall::Kind::kBatch, call, {}, request});
  return {};
}

Status ApiHandlers::FinishBackup(const api::FinishBackupRequest& request, const rpc::Call& call) {
  Deliver(request.job_id, {JobKind::kBackup, JobCall::Kind::kFinish, call});
  return {};
}

void ApiHandlers::Deliver(std::int64_t job_id, JobCall call) {
  if (const std::shared_ptr<RunningJob> job = jobs_.FindRunning(job_id)) {
    return job->Deliver(std::move(call));
  }
  const Result<Job> ended = catalog_.FindJob(job_id);
  if (!ended.ok()) return call.call.Fail(ended.status());
  AnswerLateCall(*ended, call);
}

Status ApiHandlers::Rebuild(const api::RebuildRequest& request, const rpc::Call& call) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, catalog_.Resolve(request.collection));
  const NodeStates nodes = nodes_.States();
  std::uint64_t rows = ReportedPoints(*collection, nodes);
  std::optional<std::uint32_t> shard;
  std::optional<MemoryBudget> budget;
  if (request.__isset.shard) {
    if (request.__isset.memory) {
      return {Code::kInvalidArgument, "a new memory budget needs a rebuild of every shard"};
    }
    RETURN_IF_ERROR(CheckHasShard(*collection, request.shard));
    shard = request.shard;
    rows = ReportedPoints(*collection, request.shard, nodes);
  }
  if (request.__isset.memory) {
    ASSIGN_OR_RETURN(const MemoryBudget asked, FromApi(request.memory));
    // Reports lag behind deletes, so bytes are judged by the job, which counts first.
    RETURN_IF_ERROR(Validate(asked, collection->space, 0));
    budget = asked;
  }
  const auto work = [shard, budget](const JobTools& tools, RunningJob& running) {
    return RunRebuild(tools, running, shard, budget);
  };
  ASSIGN_OR_RETURN(const auto job,
                   jobs_.Start({.kind = JobKind::kRebuild, .rows = rows}, collection.get(), work));
  ReplyWithJob<api::RebuildReply>(call, job->Snapshot());
  return {};
}

Status ApiHandlers::GetJob(const api::GetJobRequest& request, const rpc::Call& call) {
  if (request.wait_ms < 0 || request.wait_ms > kMaxJobWaitMs) {
    return Error(request.wait_ms < 0 ? Code::kInvalidArgument : Code::kLimitExceeded,
                 "wait_ms is {}, but must be from 0 to {}", request.wait_ms, kMaxJobWaitMs);
  }
  const auto reply = [call](const Job& job) { ReplyWithJob<api::GetJobReply>(call, job); };
  const std::shared_ptr<RunningJob> running = jobs_.FindRunning(request.job_id);
  if (!running || request.wait_ms == 0) {
    ASSIGN_OR_RETURN(const Job job, jobs_.Find(request.job_id));
    reply(job);
    return {};
  }
  const std::uint64_t waiter = running->WhenEnded(reply);
  loops_.After(std::chrono::milliseconds(request.wait_ms),
               [running, waiter] { running->Wake(waiter); });
  return {};
}

Status ApiHandlers::ListJobs(const api::ListJobsRequest& request, const rpc::Call& call) {
  // The jobs of a collection that is gone are still listed by its name.
  const Result<CollectionPtr> found = catalog_.Resolve(request.collection);
  const std::string& name = found.ok() ? (*found)->name : request.collection;
  api::ListJobsReply reply;
  for (const Job& job : jobs_.List()) {
    if (request.__isset.collection && job.collection != name) continue;
    reply.jobs.push_back(Describe(job));
  }
  call.Reply(reply);
  return {};
}

Status ApiHandlers::CancelJob(const api::CancelJobRequest& request, const rpc::Call& call) {
  const auto reply = [call](const Job& job) { ReplyWithJob<api::CancelJobReply>(call, job); };
  if (const std::shared_ptr<RunningJob> running = jobs_.FindRunning(request.job_id)) {
    running->Cancel({Code::kCancelled, "the job was cancelled"});
    running->WhenEnded(reply);
    return {};
  }
  ASSIGN_OR_RETURN(const Job job, catalog_.FindJob(request.job_id));
  reply(job);
  return {};
}

Status ApiHandlers::ClusterStatus(const api::ClusterStatusRequest& /*request*/,
                                  const rpc::Call& call) {
  call.Reply(DescribeCluster(catalog_, nodes_.States()));
  return {};
}

}  // namespace gorgeous::coordinator
