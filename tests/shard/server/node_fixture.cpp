#include "tests/shard/server/node_fixture.h"

#include <thread>

#include "common/base/feature_level.h"
#include "common/points/point_key.h"
#include "tests/common/rpc/raw_connection.h"
#include "thrift/shard_limits.h"

namespace gorgeous::test {

void Await(const std::function<bool()>& condition) {
  const Clock::time_point deadline = Clock::now() + std::chrono::seconds(30);
  while (!condition()) {
    if (Clock::now() > deadline) throw std::runtime_error("the condition has not come true");
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
}

internal::Position At(std::int64_t sequence, std::int64_t epoch) {
  internal::Position position;
  position.sequence = sequence;
  position.stamp = 100 * sequence;
  position.epoch = epoch;
  return position;
}

internal::CatalogVersion VersionOf(std::int64_t term, std::int64_t revision) {
  internal::CatalogVersion version;
  version.term = term;
  version.revision = revision;
  return version;
}

TestNode::TestNode()
    : options_{.data_folder = folder_.path(), .ports = {.listen = {"127.0.0.1"}}, .threads = 1},
      ports_(loops_, {.listen = {"127.0.0.1"}}, "a test's coordinator", kMaxInternalFrameBytes),
      caller_(loops_, kMaxInternalFrameBytes) {
  rpc::Service& service = ports_.service();
  service.Add<internal::HeartbeatRequest>(
      "heartbeat", Role::kPeer,
      [this](const auto& request, const rpc::Call& call) { Answer(request, call); });
  service.Add<internal::OpenSnapshotRequest>("openSnapshot", Role::kPeer,
                                             [](const auto&, const rpc::Call& call) {
                                               internal::OpenSnapshotReply empty;
                                               empty.position = At(9);
                                               call.Reply(empty);
                                             });
  service.Add<internal::ReadSnapshotRequest>("readSnapshot", Role::kPeer,
                                             [this](const auto&, const rpc::Call& call) {
                                               const MutexLock lock(mutex_);
                                               snapshot_reads_.push_back(call);
                                             });
  Must(ports_.Listen());
  ports_.Serve([] { return Status(); });
  options_.coordinators = {ports_.address()};
  server_ = Must(node::Server::Start(options_));
  Join({});
}

TestNode::~TestNode() {
  Stop();
  caller_.Close();
  ports_.Close();
  loops_.Stop();
}

void TestNode::Answer(const internal::HeartbeatRequest& request, const rpc::Call& call) {
  const MutexLock lock(mutex_);
  ++heartbeats_;
  heartbeat_ = request;
  if (!offer_.refusal.ok()) return call.Fail(offer_.refusal);
  if (request.__isset.report) report_ = request.report;
  const bool knows_run = report_.run_id == request.run_id;
  internal::HeartbeatReply reply;
  reply.cluster_id = offer_.cluster_id;
  reply.send_report = !knows_run || report_.revision != request.revision;
  reply.term = offer_.term;
  reply.__set_feature_level(kFeatureLevels.newest);
  reply.registration = knows_run ? offer_.registration : 0;
  reply.set_aside = offer_.set_aside;
  reply.not_ready = offer_.not_ready;
  call.Reply(reply);
}

void TestNode::Restart() {
  Stop();
  server_ = Must(node::Server::Start(options_));
  NextHeartbeat();
}

void TestNode::Propose(const Offer& offer) {
  {
    const MutexLock lock(mutex_);
    offer_ = offer;
  }
  // The node sends the second only once it has dealt with the reply to the first.
  NextHeartbeat();
  NextHeartbeat();
}

void TestNode::Join(const Offer& offer) {
  {
    const MutexLock lock(mutex_);
    offer_ = offer;
    heartbeat_ = {};
  }
  Await([&] {
    const MutexLock lock(mutex_);
    envelope_.node_id = heartbeat_.node_id;
    return heartbeat_.term == offer.term && heartbeat_.registration == offer.registration;
  });
  envelope_.term = offer.term;
  envelope_.registration = offer.registration;
  envelope_.timeout_ms = 30'000;
}

void TestNode::RestartAndJoin() {
  Stop();
  const Offer offer{.term = envelope_.term, .registration = envelope_.registration + 1};
  {
    // The node must not hear the last offer, which may tell it to set its data aside.
    const MutexLock lock(mutex_);
    offer_ = offer;
  }
  server_ = Must(node::Server::Start(options_));
  Join(offer);
}

internal::HeartbeatRequest TestNode::NextHeartbeat() {
  MutexLock lock(mutex_);
  const std::int64_t seen = heartbeats_;
  lock.unlock();
  Await([&] {
    const MutexLock polling(mutex_);
    return heartbeats_ > seen;
  });
  lock.lock();
  return heartbeat_;
}

internal::NodeReport TestNode::NextReport() {
  NextHeartbeat();  // This one may have been made before the call.
  const std::int64_t revision = NextHeartbeat().revision;
  internal::NodeReport report;
  Await([&] {
    const MutexLock lock(mutex_);
    report = report_;
    return report.revision >= revision;
  });
  return report;
}

std::string TestNode::Readyz() const {
  const RawConnection connection(server_->address().port + 1);
  connection.Send("GET /readyz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n");
  return connection.Receive(1 << 16);
}

rpc::Call TestNode::NextSnapshotRead() {
  Await([&] {
    const MutexLock lock(mutex_);
    return !snapshot_reads_.empty();
  });
  const MutexLock lock(mutex_);
  return std::exchange(snapshot_reads_, {}).front();
}

api::CollectionConfig TestNode::Config() {
  api::CollectionConfig config;
  config.dimension = 1;
  return config;
}

internal::AppendRequest TestNode::Writes(int first, int last, std::int64_t epoch) {
  internal::AppendRequest request;
  request.collection_id = kCollection;
  request.config = Config();
  for (int number = first; number <= last; ++number) {
    internal::LogEntry& entry = request.entries.emplace_back();
    entry.previous = At(number - 1);
    entry.stamp = At(number).stamp;
    entry.epoch = epoch;
    entry.upserts.keys = {KeyOfNumber(number)};
    const auto x = static_cast<float>(number);
    entry.upserts.vectors.assign(reinterpret_cast<const char*>(&x), sizeof(x));
  }
  return request;
}

Result<internal::AppendReply> TestNode::Append(const internal::AppendRequest& request) {
  return Call<internal::AppendReply>("append", request);
}

Result<internal::AppendReply> TestNode::Activate(const internal::Position& position) {
  internal::AppendRequest request = Writes(1, 0);
  request.__set_activate_at(position);
  return Append(request);
}

Result<std::int64_t> TestNode::Count(std::int64_t generation) {
  internal::CountShardsRequest request;
  request.collection_id = kCollection;
  request.shards.emplace_back().generation = generation;
  ASSIGN_OR_RETURN(const auto reply, Call<internal::CountShardsReply>("countShards", request));
  return reply.points;
}

Status TestNode::Delete(bool set_aside) {
  internal::DeleteReplicasRequest request;
  request.serial = ++serial_;
  internal::ReplicaDeletion& order = request.deletions.emplace_back();
  order.collection_id = kCollection;
  order.__set_shard(0);
  order.set_aside = set_aside;
  return Call<internal::DeleteReplicasReply>("deleteReplicas", request).status();
}

void TestNode::StoreCatalog(const internal::CatalogVersion& version) {
  internal::StoreCatalogRequest request;
  request.__set_version(version);
  request.records = {{"key", "value"}};
  Must(Call<internal::StoreCatalogReply>("storeCatalog", request));
}

}  // namespace gorgeous::test
