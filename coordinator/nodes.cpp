#include "coordinator/nodes.h"

#include <atomic>
#include <set>

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "common/rpc/address.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

// For a node that is frozen or cut off. One that dies is missed at once, by its connection.
constexpr auto kMaxSilence = 3s;
constexpr auto kSettleTimeout = 10s;
constexpr auto kSettleRetryDelay = 1s;

}  // namespace

std::string NodeName(std::int64_t node_id, const std::string& address) {
  return fmt::format("node {} at {}", FormatId(node_id), address);
}

bool Nodes::Session::connected() const {
  return connection_id != 0 && rpc::Clock::now() - heard_at < kMaxSilence;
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
    known = found != sessions_.end() && found->second.connection_id == call.connection_id();
    if (known) {
      found->second.heard_at = rpc::Clock::now();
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

std::map<std::int64_t, NodeState> Nodes::States() const {
  std::map<std::int64_t, NodeState> states;
  for (const auto& [id, address] : catalog_.NodeAddresses()) states[id] = {id, address};
  const std::lock_guard lock(mutex_);
  for (auto& [id, state] : states) {
    const auto found = sessions_.find(id);
    if (found == sessions_.end()) continue;
    state.live = found->second.connected() && found->second.caught_up;
    state.report = found->second.report;
  }
  return states;
}

internal::SettleRequest Nodes::OrdersFor(std::int64_t node_id,
                                         const std::vector<internal::OpenJob>& open_jobs) const {
  internal::SettleRequest orders;
  orders.node_id = node_id;
  for (const internal::OpenJob& job : open_jobs) {
    const Verdict verdict = catalog_.Judge(job.job_id, job.collection_id, job.prepared);
    if (verdict == Verdict::kKeep) continue;
    internal::JobOutcome& outcome = orders.outcomes.emplace_back();
    outcome.job_id = job.job_id;
    outcome.collection_id = job.collection_id;
    outcome.committed = verdict == Verdict::kCommit;
  }
  orders.dropped_collections = catalog_.DropsOwedBy(node_id);
  if (orders.dropped_collections.size() > kMaxClusterShards) {
    orders.dropped_collections.resize(kMaxClusterShards);  // The rest go next time.
  }
  return orders;
}

void Nodes::SettleIfBehind(std::int64_t node_id) {
  std::unique_lock lock(mutex_);
  Session& session = sessions_[node_id];
  if (session.settlements_under_way > 0 || rpc::Clock::now() < session.retry_at) return;
  const internal::SettleRequest orders = OrdersFor(node_id, session.report->open_jobs);
  if (orders.outcomes.empty() && orders.dropped_collections.empty()) {
    session.caught_up = true;
    return;
  }
  lock.unlock();
  Send(orders, [] {});
}

void Nodes::Settle(const Collection& collection, std::int64_t ended_job,
                   std::function<void()> done) {
  std::vector<internal::OpenJob> open_jobs;
  if (ended_job != 0) {
    open_jobs.emplace_back().job_id = ended_job;
    open_jobs.back().collection_id = collection.id;
  }
  std::set<std::int64_t> node_ids;
  for (const Shard& shard : collection.shards) node_ids.insert(shard.node_id);
  const auto left = std::make_shared<std::atomic<std::size_t>>(node_ids.size());
  const std::function<void()> one_done = [left, done = std::move(done)] {
    if (--*left == 0) done();
  };
  for (const std::int64_t node_id : node_ids) Send(OrdersFor(node_id, open_jobs), one_done);
}

void Nodes::Send(const internal::SettleRequest& orders, const std::function<void()>& done) {
  const std::int64_t node_id = orders.node_id;
  {
    const std::lock_guard lock(mutex_);
    ++sessions_[node_id].settlements_under_way;
  }
  const auto end = [this, node_id, done](const Status& outcome) {
    EndSettlement(node_id, outcome);
    done();
  };
  caller_.Call<internal::SettleReply>(
      catalog_.AddressOf(node_id), "settle", orders, rpc::Clock::now() + kSettleTimeout,
      [this, node_id, end,
       dropped = orders.dropped_collections](Result<internal::SettleReply> reply) {
        if (!reply.ok()) return end(reply.status());
        {
          const std::lock_guard lock(mutex_);
          auto& known = sessions_[node_id].report;
          if (known && known->run_id == reply->report.run_id &&
              known->revision < reply->report.revision) {
            known = std::make_shared<internal::NodeReport>(std::move(reply->report));
          }
        }
        if (dropped.empty()) return end({});
        const Status queued = writer_.Submit(
            [this, node_id, end, dropped] { end(catalog_.ClearDrops(node_id, dropped)); });
        if (!queued.ok()) end(queued);
      });
}

void Nodes::EndSettlement(std::int64_t node_id, const Status& outcome) {
  if (!outcome.ok()) {
    LogWarning("node {} will be settled later: {}", FormatId(node_id), outcome.message());
  }
  const std::lock_guard lock(mutex_);
  Session& session = sessions_[node_id];
  --session.settlements_under_way;
  session.caught_up = true;
  if (!outcome.ok()) session.retry_at = rpc::Clock::now() + kSettleRetryDelay;
}

}  // namespace gorgeous::coordinator
