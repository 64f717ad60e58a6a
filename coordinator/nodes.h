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
  bool live = false;
  // The latest. Null if the node has sent none since this coordinator started.
  std::shared_ptr<const internal::NodeReport> report;
};

// "node 1f0c… at HOST:PORT", for errors.
std::string NodeName(std::int64_t node_id, const std::string& address);

// Follows the shard nodes by their heartbeats, and brings each into line with the catalog: it tells
// them how their open jobs ended, and which collections are dropped. Thread-safe; never blocks.
class Nodes {
 public:
  // `writer` runs the catalog writes.
  Nodes(Catalog& catalog, rpc::Caller& caller, WorkerPool& writer)
      : catalog_(catalog), caller_(caller), writer_(writer) {}

  void Heartbeat(internal::HeartbeatRequest request, const rpc::Call& call);
  void Disconnected(std::uint64_t connection_id);

  std::map<std::int64_t, NodeState> States() const;

  // Settles the nodes of `collection` now, without waiting for their next report to show
  // `ended_job` (0 for none). `done` runs once all have answered or failed to; a node that failed
  // is settled when it is next heard from.
  void Settle(const Collection& collection, std::int64_t ended_job, std::function<void()> done);

 private:
  struct Session {
    std::uint64_t connection_id = 0;  // 0 once it has closed.
    rpc::Clock::time_point heard_at;
    std::shared_ptr<const internal::NodeReport> report;
    // Whether it has had its chance to catch up since it connected. Only then is it live.
    bool caught_up = false;
    int settlements_under_way = 0;
    rpc::Clock::time_point retry_at;

    bool connected() const;
  };

  Status CheckMayJoin(const internal::HeartbeatRequest& request) const;
  void Accept(internal::HeartbeatRequest request, const rpc::Call& call);
  void SettleIfBehind(std::int64_t node_id);
  internal::SettleRequest OrdersFor(std::int64_t node_id,
                                    const std::vector<internal::OpenJob>& open_jobs) const;
  void Send(const internal::SettleRequest& orders, const std::function<void()>& done);
  void EndSettlement(std::int64_t node_id, const Status& outcome);

  Catalog& catalog_;
  rpc::Caller& caller_;
  WorkerPool& writer_;
  mutable std::mutex mutex_;
  std::map<std::int64_t, Session> sessions_;
};

}  // namespace gorgeous::coordinator
