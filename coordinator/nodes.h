#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "common/process/worker_pool.h"
#include "common/rpc/caller.h"
#include "common/rpc/service.h"
#include "coordinator/catalog.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {

struct NodeState {
  std::int64_t id = 0;
  std::string address;
  bool drained = false;
  bool live = false;
  std::uint64_t connection_id = 0;  // Changes whenever it joins again.
  // Since it was last heard from, or else since this coordinator started.
  Clock::duration silence{};
  // The latest. Null if the node has sent none since this coordinator started.
  std::shared_ptr<const internal::NodeReport> report;
};

using NodeStates = std::map<std::int64_t, NodeState>;

bool IsLive(const NodeStates& nodes, std::int64_t node_id);
// Those that can be given replicas.
std::vector<std::int64_t> OpenNodes(const NodeStates& nodes);
// By its id, the start of that, or its address.
Result<std::int64_t> FindNode(const NodeStates& nodes, const std::string& name);
// Null if its node has not reported the shard's generation.
const internal::ReplicaReport* FindReport(const NodeStates& nodes, std::int64_t node_id,
                                          const Collection& collection, std::uint32_t shard);
// Why the replica is out of service, or else which of its files is damaged. Empty if neither.
std::string DamageOf(const internal::ReplicaReport* report);

// "node 1f0c… at HOST:PORT", for errors.
std::string NodeName(std::int64_t node_id, const std::string& address);

// Follows the shard nodes by their heartbeats, and has each drop the replicas that the catalog says
// it must. Thread-safe; never blocks.
class Nodes {
 public:
  static constexpr std::chrono::milliseconds kRollCallInterval{20};

  // `writer` runs the catalog writes.
  Nodes(Catalog& catalog, rpc::EventLoops& loops, rpc::Caller& caller, WorkerPool& writer)
      : catalog_(catalog), loops_(loops), caller_(caller), writer_(writer) {}

  void Heartbeat(internal::HeartbeatRequest request, const rpc::Call& call);
  void Disconnected(std::uint64_t connection_id);

  NodeStates States() const;
  // It has missed a few heartbeats, so another replica is the better choice.
  bool IsSuspect(std::int64_t node_id) const;
  // It has missed so many that nobody should wait for it.
  bool IsSilent(std::int64_t node_id) const;

  // False for up to 3 s after the start, while a node is neither live nor known to be away.
  bool RollCallIsOver() const;
  // Runs `work` in the writer once it is, so that replicas are placed among all nodes. An error
  // answers `call`.
  void AfterRollCall(const rpc::Call& call, std::function<Status()> work);

  // Sends the connected nodes their drops now, and takes their reports. `done` runs once all have
  // answered or failed to; a node that failed is settled when it is next heard from.
  void SettleAll(std::function<void()> done);

 private:
  struct Session {
    std::uint64_t connection_id = 0;  // 0 once it has closed.
    Clock::time_point heard_at;
    std::shared_ptr<const internal::NodeReport> report;
    // Whether it has had its chance to catch up since it connected. Only then is it live.
    bool caught_up = false;
    bool settling = false;
    std::vector<std::shared_ptr<void>> waiting;  // Held until the settlement after this one ends.
    Clock::time_point retry_at;

    bool connected() const;
  };

  Status CheckMayJoin(const internal::HeartbeatRequest& request) const;
  void Accept(internal::HeartbeatRequest request, const rpc::Call& call);
  void SettleIfBehind(std::int64_t node_id);
  // Takes `mutex_` held, and releases it.
  void Settle(std::unique_lock<std::mutex>& lock, std::int64_t node_id);
  void EndSettlement(std::int64_t node_id, const Status& outcome);
  Clock::duration SilenceOf(std::int64_t node_id) const;  // Needs `mutex_`.

  Catalog& catalog_;
  rpc::EventLoops& loops_;
  rpc::Caller& caller_;
  WorkerPool& writer_;
  const Clock::time_point started_at_ = Clock::now();
  mutable std::mutex mutex_;
  std::int64_t settlements_ = 0;
  std::map<std::int64_t, Session> sessions_;
};

}  // namespace gorgeous::coordinator
