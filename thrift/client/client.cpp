#include "thrift/client/client.h"

#include <thread>

#include "common/base/clock.h"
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

Result<api::Job> Outcome(api::Job job) {
  if (job.state == api::JobState::SUCCEEDED) return job;
  if (job.state == api::JobState::CANCELLED) {
    return Error(Code::kCancelled, "job {} was cancelled", job.id);
  }
  return Error(FromApi(job.error_code), "job {} failed: {}", job.id, job.error_message);
}

}  // namespace

Result<Client> Client::Connect(std::string_view addresses, const ClientOptions& options) {
  ASSIGN_OR_RETURN(auto parsed, rpc::ParseAddressList(addresses));
  auto channel = std::make_unique<client::Channel>(std::move(parsed), options);
  RETURN_IF_ERROR(channel->Connect());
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

Result<api::CollectionInfo> Client::DescribeCollection(const std::string& name) {
  api::DescribeCollectionRequest request;
  request.name = name;
  return Take(channel_->Call(&Stub::send_describeCollection, &Stub::recv_describeCollection,
                             request, kRepeatable),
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
  return channel_->Call(&Stub::send_checkShard, &Stub::recv_checkShard, request,
                        client::RepeatableWithin(request, kDefaultCheckTimeoutMs));
}

Result<api::CheckServerReply> Client::CheckServer(const api::CheckServerRequest& request) {
  return channel_->Call(&Stub::send_checkServer, &Stub::recv_checkServer, request,
                        client::RepeatableWithin(request, kDefaultCheckTimeoutMs));
}

Result<api::BeginImportReply> Client::BeginImport(const api::BeginImportRequest& request) {
  return channel_->Call(&Stub::send_beginImport, &Stub::recv_beginImport, request, kOnce);
}

Result<api::Job> Client::FinishImport(std::int64_t job_id) {
  api::FinishImportRequest request;
  request.job_id = job_id;
  return Take(channel_->Call(&Stub::send_finishImport, &Stub::recv_finishImport, request, kOnce),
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
  return channel_->Call(&Stub::send_beginBackup, &Stub::recv_beginBackup, request, kOnce);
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
  return Take(channel_->Call(&Stub::send_getJob, &Stub::recv_getJob, request,
                             {.repeatable = true, .server_time = wait}),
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

}  // namespace gorgeous
