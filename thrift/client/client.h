#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "common/security/tls.h"
#include "gen/gorgeous_types.h"

namespace gorgeous {
namespace client {
class Channel;
}

struct ClientOptions {
  // The key with which each connection authenticates. Empty for none.
  std::string api_key;
  // From TlsContext::ForClient, or null for no TLS.
  TlsContext::Pointer tls;
  // How many times a call that is refused as overloaded is sent again, after growing pauses.
  int overload_retries = 5;
  // The time to connect, for each address that is tried.
  std::chrono::milliseconds connect_timeout{5000};
  // Bounds Connect, and each request that has no `timeout_ms` of its own; a `wait_ms` comes on top.
  // If it is 0, a request has a minute more than the server's default `timeout_ms`.
  std::chrono::milliseconds call_timeout{0};
  // How long to wait out an outage. A call waits this long for one of several coordinators to
  // become active, and WaitForJob for a coordinator that cannot be reached, as during a restart.
  std::chrono::milliseconds outage_patience{15000};
};

// A blocking client of the coordinator; thrift/gorgeous.thrift explains each call. It makes one
// call at a time, so give each thread its own client. Given several coordinators, it spreads its
// searches and reads over all of them, and sends every other call to the active one.
//
// If the connection is lost, the next call connects again, to the active coordinator. A call that
// is safe to repeat is sent once more if the connection turns out to have died while idle. Any
// other call that fails with kUnavailable or kDeadlineExceeded may or may not have taken effect.
//
// A request's `timeout_ms`, or else ClientOptions::call_timeout, bounds all that is done for it:
// connecting, finding the active coordinator, pauses and retries. Each try tells the server the
// time that is left.
class Client {
 public:
  // `addresses` is HOST:PORT[,HOST:PORT...], with an IPv6 host in brackets.
  static Result<Client> Connect(std::string_view addresses, const ClientOptions& options = {});

  Client(Client&&) noexcept;
  Client& operator=(Client&&) noexcept;
  ~Client();

  Result<api::CollectionInfo> CreateCollection(const std::string& name,
                                               const api::CollectionConfig& config);
  // A `timeout` above 0 takes the place of ClientOptions::call_timeout.
  Result<api::CollectionInfo> DescribeCollection(const std::string& name,
                                                 std::chrono::milliseconds timeout = {});
  Result<std::vector<api::CollectionInfo>> ListCollections();
  Status DropCollection(const std::string& name);
  Result<api::SetAliasReply> SetAlias(const std::string& alias, const std::string& collection);
  Status DropAlias(const std::string& alias);
  Result<api::CheckShardReply> CheckShard(const api::CheckShardRequest& request);
  Result<api::CheckServerReply> CheckServer(const api::CheckServerRequest& request);

  // The next four take any number of points. A batch past the limits of one request is sent as
  // several, in order. `timeout_ms` applies to each, and if one fails, the earlier ones stay
  // applied. All go to one collection, or the call fails: see CollectionPin.
  Status UpsertPoints(const api::UpsertPointsRequest& request);
  // Returns how many ids named a point.
  Result<std::int64_t> SetPayloads(const api::SetPayloadsRequest& request);
  // Returns how many points it deleted. If a request had to be repeated, only its last try counts.
  Result<std::int64_t> DeletePoints(const api::DeletePointsRequest& request);
  Result<api::Points> GetPoints(const api::GetPointsRequest& request);

  // Reads one page. Give the first page's `collection_id` in the requests for the others.
  Result<api::ScrollPointsReply> ScrollPoints(const api::ScrollPointsRequest& request);
  Result<std::int64_t> CountPoints(const api::CountPointsRequest& request);
  Result<std::int64_t> CountPoints(const std::string& collection);

  // Takes any number of queries: they go in as many calls as the limits on requests and replies
  // need, and `timeout_ms` holds for each.
  Result<api::SearchReply> Search(const api::SearchRequest& request);
  // The same, but the reply has `packed_results` instead of `results`, whatever the server's
  // release. Read them with thrift/packed_results.h. Setting `pack_results` saves copying
  // `request`.
  Result<api::SearchReply> SearchPacked(const api::SearchRequest& request);

  // Waits a few seconds for an import or a backup of the collection that still depends on its
  // client, since it ends by itself if that client has gone. Fails with kFailedPrecondition if the
  // job runs on, or with an error from `on_wait`, which is called a few times a second. BeginImport
  // and BeginBackup do this first, and begin again if their reply is lost.
  Status AwaitAbandonedJob(const std::string& collection,
                           const std::function<Status()>& on_wait = {});

  // The job ends if this client is destroyed before FinishImport.
  Result<api::BeginImportReply> BeginImport(const api::BeginImportRequest& request);
  // Takes any number of rows, in as many calls as needed. Returns the rows received so far.
  Result<std::int64_t> ImportBatch(const api::ImportBatchRequest& request);
  Result<api::Job> FinishImport(std::int64_t job_id);
  Result<api::Job> Rebuild(const api::RebuildRequest& request);
  Result<api::Job> Reshard(const api::ReshardRequest& request);

  // A node is named by its id, the start of its id if no other shares that, or its HOST:PORT.
  Result<api::Job> MoveReplica(const api::MoveReplicaRequest& request);
  Result<api::Job> DrainNode(const std::string& node);
  Status UndrainNode(const std::string& node);
  Result<api::Job> Rebalance();

  Result<api::BeginBackupReply> BeginBackup(const api::BeginBackupRequest& request);
  Result<api::ReadBackupReply> ReadBackup(const api::ReadBackupRequest& request);
  Result<api::Job> FinishBackup(std::int64_t job_id);

  Result<api::Job> GetJob(std::int64_t job_id, std::chrono::milliseconds wait = {});
  // An empty name lists every collection's jobs.
  Result<std::vector<api::Job>> ListJobs(const std::string& collection = "");
  Result<api::Job> CancelJob(std::int64_t job_id);

  // Returns the job once it has succeeded, or else the error that ended it (kCancelled if it was
  // cancelled). `on_progress` is called a few times a second until then; an error from it ends the
  // wait, though not the job.
  Result<api::Job> WaitForJob(std::int64_t job_id,
                              const std::function<Status(const api::Job&)>& on_progress = {});

  Result<api::ClusterStatusReply> ClusterStatus();

  // These two may give up data.
  Result<api::PromoteReplicaReply> PromoteReplica(const api::PromoteReplicaRequest& request);
  Result<api::RecoverCatalogReply> RecoverCatalog(const api::RecoverCatalogRequest& request);

 private:
  explicit Client(std::unique_ptr<client::Channel> channel);

  // The reply is packed only if it came so, from a single call.
  Result<api::SearchReply> SearchInParts(const api::SearchRequest& request);

  std::unique_ptr<client::Channel> channel_;
};

}  // namespace gorgeous
