#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/rpc/caller.h"
#include "common/server/ports.h"
#include "gen/shard_types.h"
#include "shard/server/server.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

// Runs a real node inside the test's process. The test plays its coordinator, over real sockets.
namespace gorgeous::test {

// Throws if `condition` has not come true within half a minute.
void Await(const std::function<bool()>& condition);

internal::Position At(std::int64_t sequence, std::int64_t epoch = 0);
internal::CatalogVersion VersionOf(std::int64_t term, std::int64_t revision);

// What the test's coordinator answers to heartbeats.
struct Offer {
  std::int64_t term = 1;
  std::int64_t registration = 1;
  bool set_aside = false;
  std::string not_ready;
  Status refusal;
  std::int64_t cluster_id = 42;
};

// A node, and a coordinator for it alone. Its one collection has points of one dimension.
class TestNode {
 public:
  static constexpr std::int64_t kCollection = 7;

  // Starts the node on a new folder, and waits until it has joined.
  TestNode();
  ~TestNode();

  void Stop() { server_.reset(); }
  // Starts the node anew, and waits for its first heartbeat.
  void Restart();
  // Changes the coordinator's answer, and waits until the node has dealt with it.
  void Propose(const Offer& offer);
  // The same, but it waits until the node has confirmed the session. Later calls are made in that.
  void Join(const Offer& offer);
  // Restarts the node, and has it join under the next registration.
  void RestartAndJoin();

  internal::HeartbeatRequest NextHeartbeat();
  // The node's report as of now.
  internal::NodeReport NextReport();
  // The whole HTTP response.
  std::string Readyz() const;

  template <typename Reply, typename Request>
  std::future<Result<Reply>> Start(const char* method, Request request) {
    request.envelope = envelope_;
    return caller_.Start<Reply>(address(), method, request, std::chrono::seconds(30));
  }
  template <typename Reply, typename Request>
  Result<Reply> Call(const char* method, Request request) {
    return Start<Reply>(method, std::move(request)).get();
  }

  static api::CollectionConfig Config();
  // A request for shard 0 with the writes from `first` to `last`. Write n adds the point n, and
  // leads to the position At(n, epoch).
  static internal::AppendRequest Writes(int first, int last, std::int64_t epoch = 0);
  Result<internal::AppendReply> Append(const internal::AppendRequest& request);
  Result<internal::AppendReply> Activate(const internal::Position& position);
  internal::Position Position() { return Must(Append(Writes(1, 0))).position; }
  Result<std::int64_t> Count(std::int64_t generation = 0);
  // Deletes the collection.
  Status Delete(bool set_aside);
  // Makes the one record "key" the whole of the node's copy of the catalog.
  void StoreCatalog(const internal::CatalogVersion& version);

  std::string address() const { return server_->address().ToString(); }
  std::string coordinator_address() const { return ports_.address().ToString(); }
  // The coordinator's port also poses as the source of a copy, and leaves each readSnapshot to the
  // test. This waits for one.
  rpc::Call NextSnapshotRead();

  TempDir folder_;
  node::ServerOptions options_;
  internal::Envelope envelope_;

 private:
  void Answer(const internal::HeartbeatRequest& request, const rpc::Call& call);

  Mutex mutex_;
  Offer offer_ GUARDED_BY(mutex_);
  std::int64_t heartbeats_ GUARDED_BY(mutex_) = 0;
  internal::HeartbeatRequest heartbeat_ GUARDED_BY(mutex_);
  internal::NodeReport report_ GUARDED_BY(mutex_);
  std::vector<rpc::Call> snapshot_reads_ GUARDED_BY(mutex_);
  std::int64_t serial_ = 0;
  rpc::EventLoops loops_{1};
  ServerPorts ports_;
  rpc::Caller caller_;
  std::unique_ptr<node::Server> server_;
};

}  // namespace gorgeous::test
