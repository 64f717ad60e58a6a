#include "thrift/client/client.h"

#include <algorithm>
#include <iterator>
#include <thread>

#include "common/vector/hit.h"
#include "common/vector/space.h"
#include "thrift/client/address_list.h"
#include "thrift/client/channel.h"
#include "thrift/convert.h"

namespace gorgeous {
namespace {

using client::CallTraits;
using std::chrono::milliseconds;
using Stub = client::Channel::Stub;

constexpr CallTraits kOnce{.repeatable = false};
constexpr CallTraits kRepeatable{.repeatable = true};
constexpr int kDefaultHits = 10;
constexpr milliseconds kJobPollInterval{200};

// A PointId in the binary protocol.
constexpr std::size_t kIdBytes = 12;
// The client does not know the number of shards, so it counts on the most.
constexpr std::size_t kResultBytes = kReplyBytesPerQuery + kReplyBytesPerQueryAndShard * kMaxShards;
// The rest of a frame is left for the fields that do not grow with a batch.
constexpr std::size_t kBatchBytes = kMaxFrameBytes - (64 << 10);

// Counts of 0 mean that the batch is malformed. It is then sent whole, for the server to explain.
struct Shape {
  std::size_t rows = 0;
  std::size_t row_bytes = 0;
};

Shape ShapeOf(const api::Vectors& vectors) {
  if (vectors.dimension < 1 || vectors.dimension > static_cast<int>(kMaxDimension)) return {};
  const Result<ElementType> type =
      vectors.__isset.element_type ? FromApi(vectors.element_type) : ElementType::kFloat32;
  if (!type.ok()) return {};
  const std::size_t row_bytes = vectors.dimension * ElementBytes(*type);
  if (vectors.data.size() % row_bytes != 0) return {};
  return {.rows = vectors.data.size() / row_bytes, .row_bytes = row_bytes};
}

std::size_t QueriesPerCall(const api::SearchRequest& request, const Shape& shape) {
  const std::size_t k = request.__isset.k ? std::clamp<int>(request.k, 1, kMaxK) : kDefaultHits;
  const std::size_t larger_side = std::max(shape.row_bytes, kResultBytes + k * kReplyBytesPerHit);
  return std::min<std::size_t>(kMaxQueriesPerSearch, kBatchBytes / larger_side);
}

milliseconds ServerTime(const api::SearchRequest& request) {
  if (request.__isset.timeout_ms) return milliseconds(std::max(request.timeout_ms, 0));
  return milliseconds(request.exact ? kDefaultExactSearchTimeoutMs : kDefaultSearchTimeoutMs);
}

void Append(api::SearchReply part, api::SearchReply& whole) {
  std::move(part.results.begin(), part.results.end(), std::back_inserter(whole.results));
  for (api::ShardFailure& failure : part.failures) {
    const bool known = std::any_of(whole.failures.begin(), whole.failures.end(),
                                   [&](const auto& seen) { return seen.shard == failure.shard; });
    if (!known) whole.failures.push_back(std::move(failure));
  }
}

Result<api::Job> Outcome(api::Job job) {
  if (job.state == api::JobState::SUCCEEDED) return job;
  if (job.state == api::JobState::CANCELLED) {
    return Error(Code::kCancelled, "job {} was cancelled", job.id);
  }
  return Error(FromApi(job.error_code), "job {} failed: {}", job.id, job.error_message);
}

template <typename Reply, typename Field>
Result<Field> Take(Result<Reply> reply, Field Reply::*field) {
  if (!reply.ok()) return reply.status();
  return std::move((*reply).*field);
}

}  // namespace

Result<Client> Client::Connect(std::string_view addresses, const ClientOptions& options) {
  ASSIGN_OR_RETURN(auto parsed, client::ParseAddressList(addresses));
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

Result<std::int64_t> Client::CountPoints(const std::string& collection) {
  api::CountPointsRequest request;
  request.collection = collection;
  return Take(
      channel_->Call(&Stub::send_countPoints, &Stub::recv_countPoints, request, kRepeatable),
      &api::CountPointsReply::points);
}

Result<api::SearchReply> Client::Search(const api::SearchRequest& request) {
  const CallTraits traits{.repeatable = true, .server_time = ServerTime(request)};
  const auto call = [&](const api::SearchRequest& part) {
    return channel_->Call(&Stub::send_search, &Stub::recv_search, part, traits);
  };
  const Shape shape = ShapeOf(request.queries);
  const std::size_t per_call = QueriesPerCall(request, shape);
  if (shape.rows <= per_call) return call(request);

  api::SearchReply whole;
  api::SearchRequest part = request;
  for (std::size_t first = 0; first < shape.rows; first += per_call) {
    part.queries.data.assign(request.queries.data, first * shape.row_bytes,
                             per_call * shape.row_bytes);
    auto reply = call(part);
    if (!reply.ok()) {
      // The server counts the queries of each call from 0.
      return first == 0 ? reply.status()
                        : reply.status().In(fmt::format("counting from query {}", first));
    }
    Append(*std::move(reply), whole);
  }
  return whole;
}

Result<api::BeginImportReply> Client::BeginImport(const api::BeginImportRequest& request) {
  return channel_->Call(&Stub::send_beginImport, &Stub::recv_beginImport, request, kOnce);
}

Result<std::int64_t> Client::ImportBatch(const api::ImportBatchRequest& request) {
  const auto call = [&](const api::ImportBatchRequest& part) {
    return Take(channel_->Call(&Stub::send_importBatch, &Stub::recv_importBatch, part, kRepeatable),
                &api::ImportBatchReply::rows);
  };
  const Shape shape = ShapeOf(request.vectors);
  const std::size_t per_call = kBatchBytes / (shape.row_bytes + kIdBytes);
  const bool has_ids = request.__isset.ids;
  if (shape.rows <= per_call) return call(request);
  if (has_ids && request.ids.size() != shape.rows) {
    return Error(Code::kInvalidArgument, "the batch has {} vectors but {} ids", shape.rows,
                 request.ids.size());
  }

  std::int64_t received = 0;
  api::ImportBatchRequest part = request;
  for (std::size_t first = 0; first < shape.rows; first += per_call) {
    const std::size_t rows = std::min(per_call, shape.rows - first);
    part.first_row = request.first_row + first;
    part.vectors.data.assign(request.vectors.data, first * shape.row_bytes, rows * shape.row_bytes);
    if (has_ids) part.ids.assign(request.ids.begin() + first, request.ids.begin() + first + rows);
    ASSIGN_OR_RETURN(received, call(part));
  }
  return received;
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
  auto last_heard = std::chrono::steady_clock::now();
  while (true) {
    auto job = GetJob(job_id, kJobPollInterval);
    const auto now = std::chrono::steady_clock::now();
    if (!job.ok()) {
      const bool patient = now - last_heard < channel_->options().outage_patience;
      if (!job.status().retryable() || !patient) return job;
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
