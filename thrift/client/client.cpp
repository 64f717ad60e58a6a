#include "thrift/client/client.h"

#include <algorithm>
#include <limits>
#include <thread>

#include "common/base/clock.h"
#include "common/rpc/quote.h"
#include "thrift/client/calls.h"
#include "thrift/convert.h"

namespace gorgeous {
namespace {

using client::kOnce;
using client::kRepeatable;
using client::Stub;
using client::Take;
using std::chrono::milliseconds;

constexpr milliseconds kJobPollInterval{200};
// Outlasts the 5 s for which the coordinator keeps a job whose client has gone.
constexpr std::chrono::seconds kAbandonedJobWait{8};
constexpr int kMaxBeginTries = 3;

Result<api::Job> Outcome(api::Job job) {
  if (job.state == api::JobState::SUCCEEDED) return job;
  if (job.state == api::JobState::CANCELLED) {
    return Error(Code::kCancelled, "job {} was cancelled", job.id);
  }
  return Error(FromApi(job.error_code), "job {} failed: {}", job.id, job.error_message);
}

// When the requests that stand for one of the caller's must all have ended.
Clock::time_point SharedEnd(const client::Channel& channel) {
  const milliseconds timeout = channel.options().call_timeout;
  return timeout.count() > 0 ? Clock::now() + timeout : Clock::time_point::max();
}

// An import makes no progress until it has all its rows, nor as it rolls back from there.
bool DependsOnItsClient(const api::Job& job) {
  return job.state == api::JobState::RUNNING &&
         (job.kind == api::JobKind::BACKUP ||
          (job.kind == api::JobKind::IMPORT && job.progress == 0));
}

Status AwaitAbandoned(client::Channel& channel, const std::string& collection,
                      Clock::time_point end, const std::function<Status()>& on_wait = {}) {
  const Clock::time_point give_up =
      std::min(Clock::now() + kAbandonedJobWait, end - kJobPollInterval);
  api::ListJobsRequest request;
  request.__set_collection(collection);
  while (true) {
    ASSIGN_OR_RETURN(const api::ListJobsReply listed,
                     channel.Call(&Stub::send_listJobs, &Stub::recv_listJobs, request,
                                  {.repeatable = true, .time = {.not_after = end}}));
    const auto job = std::ranges::find_if(listed.jobs, DependsOnItsClient);
    if (job == listed.jobs.end()) return {};
    if (Clock::now() + kJobPollInterval >= give_up) {
      return Error(Code::kFailedPrecondition,
                   "the collection {} is busy with job {}: wait for it, or cancel it",
                   rpc::Quote(job->collection), job->id);
    }
    std::this_thread::sleep_for(kJobPollInterval);
    if (on_wait) RETURN_IF_ERROR(on_wait());
  }
}

// Begins an import or a backup. If the reply is lost, so is the connection, which ends the job that
// may have begun. So it is safe to begin again.
template <typename Request, typename Reply>
Result<Reply> BeginJob(client::Channel& channel, void (Stub::*send)(const Request&),
                       void (Stub::*receive)(Reply&), const Request& request) {
  const Clock::time_point end = SharedEnd(channel);
  for (int tries = 1;; ++tries) {
    RETURN_IF_ERROR(AwaitAbandoned(channel, request.collection, end));
    Result<Reply> reply = channel.Call(send, receive, request, {.time = {.not_after = end}});
    const Code code = reply.status().code();
    const bool lost = code == Code::kUnavailable && !channel.connected();
    // The lost request's job may have begun only after the jobs were listed.
    const bool overtaken =
        tries > 1 && (code == Code::kFailedPrecondition || code == Code::kAlreadyExists);
    if (!(lost || overtaken) || tries == kMaxBeginTries) return reply;
  }
}

}  // namespace

Result<Client> Client::Connect(std::string_view addresses, const ClientOptions& options) {
  ASSIGN_OR_RETURN(auto parsed, rpc::ParseAddressList(addresses));
  auto channel = std::make_unique<client::Channel>(std::move(parsed), options);
  RETURN_IF_ERROR(channel->Connect(client::TimeLimit({}, options.call_timeout).end()));
  return Client(std::move(channel));
}

Client::Client(std::unique_ptr<client::Channel> channel) : channel_(std::move(channel)) {}
Client::Client(Client&&) noexcept = default;
Client& Client::operator=(Client&&) noexcept = default;
Client::~Client() = default;

Result<api::CollectionInfo> Client::CreateCollection(const std::string& name,
                                                     const api::CollectionConfig& config) {
  api::CreateCollectionRequest request;
  request.name = name;
  request.config = config;
  return Take(
      channel_->Call(&Stub::send_createCollection, &Stub::recv_createCollection, request, kOnce),
      &api::CreateCollectionReply::collection);
}

Result<api::CollectionInfo> Client::DescribeCollection(const std::string& name,
                                                       milliseconds timeout) {
  client::CallTraits traits = kRepeatable;
  if (timeout.count() > 0) {
    traits.time.timeout_ms = static_cast<std::int32_t>(
        std::min<std::int64_t>(timeout.count(), std::numeric_limits<std::int32_t>::max()));
  }
  api::DescribeCollectionRequest request;
  request.name = name;
  return Take(channel_->Call(&Stub::send_describeCollection, &Stub::recv_describeCollection,
                             request, traits),
              &api::DescribeCollectionReply::collection);
}

Result<std::vector<api::CollectionInfo>> Client::ListCollections() {
  return Take(
      channel_->Call(&Stub::send_listCollections, &Stub::recv_listCollections, {}, kRepeatable),
      &api::ListCollectionsReply::collections);
}

Status Client::DropCollection(const std::string& name) {
  api::DropCollectionRequest request;
  request.name = name;
  return channel_->Call(&Stub::send_dropCollection, &Stub::recv_dropCollection, request, kOnce)
      .status();
}

Result<api::SetAliasReply> Client::SetAlias(const std::string& alias,
                                            const std::string& collection) {
  api::SetAliasRequest request;
  request.name = alias;
  request.collection = collection;
  return channel_->Call(&Stub::send_setAlias, &Stub::recv_setAlias, request, kOnce);
}

Status Client::DropAlias(const std::string& alias) {
  api::DropAliasRequest request;
  request.name = alias;
  return channel_->Call(&Stub::send_dropAlias, &Stub::recv_dropAlias, request, kOnce).status();
}

Result<api::CheckShardReply> Client::CheckShard(const api::CheckShardRequest& request) {
  return channel_->Call(
      &Stub::send_checkShard, &Stub::recv_checkShard, request,
      client::RepeatableWithin(request, kDefaultCheckTimeoutMs, kMaxCheckTimeoutMs));
}

Result<api::CheckServerReply> Client::CheckServer(const api::CheckServerRequest& request) {
  return channel_->Call(
      &Stub::send_checkServer, &Stub::recv_checkServer, request,
      client::RepeatableWithin(request, kDefaultCheckTimeoutMs, kMaxCheckTimeoutMs));
}

Status Client::AwaitAbandonedJob(const std::string& collection,
                                 const std::function<Status()>& on_wait) {
  return AwaitAbandoned(*channel_, collection, SharedEnd(*channel_), on_wait);
}

Result<api::BeginImportReply> Client::BeginImport(const api::BeginImportRequest& request) {
  return BeginJob(*channel_, &Stub::send_beginImport, &Stub::recv_beginImport, request);
}

Result<api::Job> Client::FinishImport(std::int64_t job_id) {
  api::FinishImportRequest request;
  request.job_id = job_id;
  return Take(
      channel_->Call(&Stub::send_finishImport, &Stub::recv_finishImport, request, kRepeatable),
      &api::FinishImportReply::job);
}

Result<api::Job> Client::Rebuild(const api::RebuildRequest& request) {
  return Take(channel_->Call(&Stub::send_rebuild, &Stub::recv_rebuild, request, kOnce),
              &api::RebuildReply::job);
}

Result<api::Job> Client::Reshard(const api::ReshardRequest& request) {
  return Take(channel_->Call(&Stub::send_reshard, &Stub::recv_reshard, request, kOnce),
              &api::ReshardReply::job);
}

Result<api::Job> Client::MoveReplica(const api::MoveReplicaRequest& request) {
  return Take(channel_->Call(&Stub::send_moveReplica, &Stub::recv_moveReplica, request, kOnce),
              &api::MoveReplicaReply::job);
}

Result<api::Job> Client::DrainNode(const std::string& node) {
  api::DrainNodeRequest request;
  request.node = node;
  return Take(channel_->Call(&Stub::send_drainNode, &Stub::recv_drainNode, request, kOnce),
              &api::DrainNodeReply::job);
}

Status Client::UndrainNode(const std::string& node) {
  api::UndrainNodeRequest request;
  request.node = node;
  return channel_->Call(&Stub::send_undrainNode, &Stub::recv_undrainNode, request, kRepeatable)
      .status();
}

Result<api::Job> Client::Rebalance() {
  return Take(channel_->Call(&Stub::send_rebalance, &Stub::recv_rebalance, {}, kOnce),
              &api::RebalanceReply::job);
}

Result<api::BeginBackupReply> Client::BeginBackup(const api::BeginBackupRequest& request) {
  return BeginJob(*channel_, &Stub::send_beginBackup, &Stub::recv_beginBackup, request);
}

Result<api::ReadBackupReply> Client::ReadBackup(const api::ReadBackupRequest& request) {
  return channel_->Call(&Stub::send_readBackup, &Stub::recv_readBackup, request, kRepeatable);
}

Result<api::Job> Client::FinishBackup(std::int64_t job_id) {
  api::FinishBackupRequest request;
  request.job_id = job_id;
  return Take(
      channel_->Call(&Stub::send_finishBackup, &Stub::recv_finishBackup, request, kRepeatable),
      &api::FinishBackupReply::job);
}

Result<api::Job> Client::GetJob(std::int64_t job_id, milliseconds wait) {
  api::GetJobRequest request;
  request.job_id = job_id;
  if (wait.count() > 0) request.__set_wait_ms(wait.count());
  return Take(
      channel_->Call(&Stub::send_getJob, &Stub::recv_getJob, request,
                     {.repeatable = true, .time = {.wait = std::max(wait, milliseconds(0))}}),
      &api::GetJobReply::job);
}

Result<std::vector<api::Job>> Client::ListJobs(const std::string& collection) {
  api::ListJobsRequest request;
  if (!collection.empty()) request.__set_collection(collection);
  return Take(channel_->Call(&Stub::send_listJobs, &Stub::recv_listJobs, request, kRepeatable),
              &api::ListJobsReply::jobs);
}

Result<api::Job> Client::CancelJob(std::int64_t job_id) {
  api::CancelJobRequest request;
  request.job_id = job_id;
  return Take(channel_->Call(&Stub::send_cancelJob, &Stub::recv_cancelJob, request, kRepeatable),
              &api::CancelJobReply::job);
}

Result<api::Job> Client::WaitForJob(std::int64_t job_id,
                                    const std::function<Status(const api::Job&)>& on_progress) {
  auto last_heard = Clock::now();
  while (true) {
    auto job = GetJob(job_id, kJobPollInterval);
    const auto now = Clock::now();
    if (!job.ok()) {
      const bool within_timeout = now - last_heard < channel_->options().outage_patience;
      if (!job.status().retryable() || !within_timeout) return job;
      std::this_thread::sleep_for(kJobPollInterval);
      continue;
    }
    last_heard = now;
    if (job->state != api::JobState::RUNNING) return Outcome(*std::move(job));
    if (on_progress) RETURN_IF_ERROR(on_progress(*job));
  }
}

Result<api::ClusterStatusReply> Client::ClusterStatus() {
  return channel_->Call(&Stub::send_clusterStatus, &Stub::recv_clusterStatus, {}, kRepeatable);
}

Result<api::PromoteReplicaReply> Client::PromoteReplica(const api::PromoteReplicaRequest& request) {
  return channel_->Call(&Stub::send_promoteReplica, &Stub::recv_promoteReplica, request, kOnce);
}

Result<api::RecoverCatalogReply> Client::RecoverCatalog(const api::RecoverCatalogRequest& request) {
  return channel_->Call(&Stub::send_recoverCatalog, &Stub::recv_recoverCatalog, request, kOnce);
}

}  // namespace gorgeous
