#include "coordinator/nodes.h"

#include <algorithm>
#include <atomic>
#include <tuple>

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "common/rpc/address.h"
#include "common/rpc/quote.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

// For a node that is frozen or cut off. One that dies is missed at once, by its connection.
constexpr auto kMaxSilence = 3s;
constexpr auto kSuspectSilence = 500ms;
constexpr auto kSettleTimeout = 10s;
constexpr auto kSettleRetryDelay = 1s;

}  // namespace

bool IsLive(const NodeStates& nodes, std::int64_t node_id) {
  const auto found = nodes.find(node_id);
  return found != nodes.end() && found->second.live;
}

std::vector<std::int64_t> OpenNodes(const NodeStates& nodes) {
  std::vector<std::int64_t> open;
  for (const auto& [id, node] : nodes) {
    if (node.live && !node.drained) open.push_back(id);
  }
  return open;
}

Result<std::int64_t> FindNode(const NodeStates& nodes, const std::string& name) {
  std::vector<std::int64_t> found;
  for (const auto& [id, node] : nodes) {
    if (node.address == name && node.live) return id;  // Dead ones may have had it too.
    if (node.address == name || (!name.empty() && FormatId(id).starts_with(name)))
      found.push_back(id);
  }
  if (found.size() == 1) return found[0];
  if (found.empty()) {
    return Error(Code::kNotFound, "this cluster has no node {}: its status lists them",
                 rpc::Quote(name));
  }
  return Error(Code::kInvalidArgument, "{} fits {} nodes: give a whole id", rpc::Quote(name),
               found.size());
}

const internal::ReplicaReport* FindReport(const NodeStates& nodes, std::int64_t node_id,
                                          const Collection& collection, std::uint32_t shard) {
  const auto node = nodes.find(node_id);
  if (node == nodes.end() || !node->second.report) return nullptr;
  const auto place = [](const internal::ReplicaReport& replica) {
    return std::tuple(replica.collection_id, replica.shard, replica.generation);
  };
  const std::tuple wanted(collection.id, static_cast<std::int32_t>(shard),
                          collection.shards[shard].generation);
  const std::vector<internal::ReplicaReport>& replicas = node->second.report->replicas;
  const auto found = std::ranges::lower_bound(replicas, wanted, {}, place);
  return found != replicas.end() && place(*found) == wanted ? &*found : nullptr;
}

std::string DamageOf(const internal::ReplicaReport* report) {
  if (report == nullptr) return "";
  return report->__isset.problem ? report->problem : report->damage;
}

std::string NodeName(std::int64_t node_id, const std::string& address) {
  return fmt::format("node {} at {}", FormatId(node_id), address);
}

bool Nodes::Session::connected() const {
  return connection_id != 0 && Clock::now() - heard_at < kMaxSilence;
}

void Nodes::Heartbeat(internal::HeartbeatRequest request, const rpc::Call& call) {
  if (const Status refusal = CheckMayJoin(request); !refusal.ok()) return call.Fail(refusal);
  if (request.cluster_id == 0 || !request.__isset.report ||
      catalog_.AddressOf(request.node_id) == request.address) {
    return Accept(std::move(request), call);
  }
  const Status queued = writer_.Submit([this, request = std::move(request), call] {
    const Status recorded = catalog_.PutNode(request.node_id, request.address);
    if (!recorded.ok()) return call.Fail(recorded);
    Accept(request, call);
  });
  if (!queued.ok()) call.Fail(queued);
}

Status Nodes::CheckMayJoin(const internal::HeartbeatRequest& request) const {
  if (request.cluster_id != 0 && request.cluster_id != catalog_.cluster_id()) {
    return Error(Code::kFailedPrecondition,
                 "this node belongs to another cluster ({}, not {}): point it at its own "
                 "coordinator, or give it an empty data folder",
                 FormatId(request.cluster_id), FormatId(catalog_.cluster_id()));
  }
  if (request.node_id <= 0) return {Code::kInvalidArgument, "the heartbeat has no node id"};
  RETURN_IF_ERROR(rpc::ParseAddress(request.address).status());
  const std::lock_guard lock(mutex_);
  const auto found = sessions_.find(request.node_id);
  if (found != sessions_.end() && found->second.connected() &&
      found->second.report->run_id != request.run_id) {
    return Error(Code::kFailedPrecondition,
                 "another process already serves as node {}: was its data folder copied?",
                 FormatId(request.node_id));
  }
  return {};
}

void Nodes::Accept(internal::HeartbeatRequest request, const rpc::Call& call) {
  internal::HeartbeatReply reply;
  reply.cluster_id = catalog_.cluster_id();
  reply.term = catalog_.term();
  reply.send_report = true;
  bool known = false;
  if (request.cluster_id != 0) {
    const std::lock_guard lock(mutex_);
    if (request.__isset.report) {
      Session& session = sessions_[request.node_id];
      if (std::exchange(session.connection_id, call.connection_id()) != call.connection_id()) {
        LogInfo("{} has connected", NodeName(request.node_id, request.address));
        session.caught_up = false;
        session.retry_at = {};
      }
      if (!session.report || session.report->run_id != request.report.run_id ||
          session.report->revision < request.report.revision) {
        session.report = std::make_shared<internal::NodeReport>(std::move(request.report));
      }
    }
    const auto found = sessions_.find(request.node_id);
    // One that the catalog has forgotten is asked for its report, and so recorded again.
    known = found != sessions_.end() && found->second.connection_id == call.connection_id() &&
            !catalog_.AddressOf(request.node_id).empty();
    if (known) {
      found->second.heard_at = Clock::now();
      reply.send_report = found->second.report->revision < request.revision;
    }
  }
  if (known) SettleIfBehind(request.node_id);
  call.Reply(reply);
}

void Nodes::Disconnected(std::uint64_t connection_id) {
  const std::lock_guard lock(mutex_);
  for (auto& [node_id, session] : sessions_) {
    if (session.connection_id != connection_id) continue;
    session.connection_id = 0;
    LogWarning("node {} has disconnected", FormatId(node_id));
  }
}

Clock::duration Nodes::SilenceOf(std::int64_t node_id) const {
  const auto found = sessions_.find(node_id);
  return Clock::now() -
         (found == sessions_.end() ? started_at_ : std::max(started_at_, found->second.heard_at));
}

bool Nodes::IsSuspect(std::int64_t node_id) const {
  const std::lock_guard lock(mutex_);
  const auto found = sessions_.find(node_id);
  return found == sessions_.end() || found->second.connection_id == 0 ||
         SilenceOf(node_id) > kSuspectSilence;
}

bool Nodes::IsSilent(std::int64_t node_id) const {
  const std::lock_guard lock(mutex_);
  return SilenceOf(node_id) >= kMaxSilence;
}

NodeStates Nodes::States() const {
  NodeStates states;
  for (const auto& [id, node] : catalog_.NodeRecords())
    states[id] = {id, node.address, node.drained};
  const std::lock_guard lock(mutex_);
  for (auto& [id, state] : states) {
    state.silence = SilenceOf(id);
    const auto found = sessions_.find(id);
    if (found == sessions_.end()) continue;
    state.live = found->second.connected() && found->second.caught_up;
    state.connection_id = found->second.connection_id;
    state.report = found->second.report;
  }
  return states;
}

bool Nodes::RollCallIsOver() const {
  return Clock::now() - started_at_ >= kMaxSilence ||
         std::ranges::all_of(States(), [](const auto& entry) { return entry.second.live; });
}

void Nodes::AfterRollCall(const rpc::Call& call, std::function<Status()> work) {
  if (!RollCallIsOver()) {
    return loops_.After(kRollCallInterval,
                        [this, call, work = std::move(work)] { AfterRollCall(call, work); });
  }
  const Status queued = writer_.Submit([call, work = std::move(work)] {
    const Status status = work();
    if (!status.ok()) call.Fail(status);
  });
  if (!queued.ok()) call.Fail(queued);
}

void Nodes::SettleIfBehind(std::int64_t node_id) {
  std::unique_lock lock(mutex_);
  Session& session = sessions_[node_id];
  if (session.settling || Clock::now() < session.retry_at) return;
  if (!catalog_.DropsOwedBy(node_id).drops.empty()) return Settle(lock, node_id);
  session.caught_up = true;
}

void Nodes::SettleAll(std::function<void()> done) {
  // Runs when the last copy goes.
  const std::shared_ptr<void> all_done(nullptr, [done = std::move(done)](void*) { done(); });
  for (const auto& [node_id, record] : catalog_.NodeRecords()) {
    std::unique_lock lock(mutex_);
    Session& session = sessions_[node_id];
    if (!session.connected()) continue;
    session.waiting.push_back(all_done);
    if (!session.settling) Settle(lock, node_id);
  }
}

// One at a time for each node, so that no order is sent again after it has been cleared.
void Nodes::Settle(std::unique_lock<std::mutex>& lock, std::int64_t node_id) {
  Session& session = sessions_[node_id];
  session.settling = true;
  const auto end = [this, node_id, waiting = std::exchange(session.waiting, {})](
                       const Status& outcome) { EndSettlement(node_id, outcome); };
  internal::DeleteReplicasRequest orders;
  orders.node_id = node_id;
  orders.term = catalog_.term();
  orders.serial = ++settlements_;
  lock.unlock();
  const OwedDrops owed = catalog_.DropsOwedBy(node_id);
  for (const Drop& drop : owed.drops) {
    internal::ReplicaDeletion& order = orders.deletions.emplace_back();
    order.collection_id = drop.collection_id;
    if (drop.generation) order.__set_generation(*drop.generation);
    if (drop.shard) order.__set_shard(static_cast<std::int32_t>(*drop.shard));
  }
  caller_.Call<internal::DeleteReplicasReply>(
      catalog_.AddressOf(node_id), "deleteReplicas", orders, Clock::now() + kSettleTimeout,
      [this, node_id, end, records = owed.records](Result<internal::DeleteReplicasReply> reply) {
        if (!reply.ok()) return end(reply.status());
        {
          const std::lock_guard reporting(mutex_);
          auto& known = sessions_[node_id].report;
          if (known && known->run_id == reply->report.run_id &&
              known->revision < reply->report.revision) {
            known = std::make_shared<internal::NodeReport>(std::move(reply->report));
          }
        }
        if (records.empty()) return end({});
        const Status queued = writer_.Submit(
            [this, node_id, end, records] { end(catalog_.ClearDrops(node_id, records)); });
        if (!queued.ok()) end(queued);
      });
}

void Nodes::EndSettlement(std::int64_t node_id, const Status& outcome) {
  if (!outcome.ok()) {
    LogWarning("node {} will be settled later: {}", FormatId(node_id), outcome.message());
  }
  std::unique_lock lock(mutex_);
  Session& session = sessions_[node_id];
  session.settling = false;
  session.caught_up = true;
  if (!outcome.ok()) session.retry_at = Clock::now() + kSettleRetryDelay;
  if (!session.waiting.empty()) Settle(lock, node_id);
}

}  // namespace gorgeous::coordinator
