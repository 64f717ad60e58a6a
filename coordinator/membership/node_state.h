#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "coordinator/catalog/records.h"

namespace gorgeous::internal {
class NodeReport;
class ReplicaReport;
}  // namespace gorgeous::internal

// What the coordinator knows of its nodes at one moment, and the questions that it asks of that.
namespace gorgeous::coordinator {

struct NodeState {
  std::int64_t id = 0;
  std::string address;
  bool drained = false;
  // Both hold only while its heartbeats arrive. membership.h explains the steps.
  bool joined = false;
  bool live = false;
  // All its replicas have served at some moment since it connected. From then on, a report that
  // shows one as missing or inactive is only older than the catalog.
  bool has_been_ready = false;
  std::uint64_t session = 0;  // Changes whenever it connects again.
  // Since it was last heard from, or else since this coordinator started.
  Clock::duration silence{};
  // What it last said that it holds. Null if it has not since this coordinator started.
  std::shared_ptr<const internal::NodeReport> report;
  // Why its heartbeats are being refused, if its version is the cause.
  std::string incompatibility;
  // Where another process, which is refused, claims to be this node. Usually empty.
  std::string rival_address;
};

using NodeStates = std::map<std::int64_t, NodeState>;

bool HasJoined(const NodeStates& nodes, std::int64_t node_id);
bool IsLive(const NodeStates& nodes, std::int64_t node_id);
// Whether one of its in-sync replicas is on a live node.
bool HasLiveReplica(const Shard& shard, const NodeStates& nodes);
// Those that can be given replicas: live, and not drained.
std::vector<std::int64_t> PlaceableNodes(const NodeStates& nodes);
// Finds a node as users name it: by its id, the start of that, or its address.
Result<std::int64_t> FindNode(const NodeStates& nodes, const std::string& name);
// "node 1f0c… at HOST:PORT", for errors.
std::string NodeName(std::int64_t node_id, const std::string& address);

// The node's report on its replica of the shard. Null if it has reported none of that generation.
const internal::ReplicaReport* FindReport(const NodeStates& nodes, std::int64_t node_id,
                                          const Collection& collection, std::uint32_t shard);
// Why the replica is out of service, or else which of its files is damaged. Empty if neither.
std::string DamageOf(const internal::ReplicaReport* report);

// The points as the nodes last reported them, or else as the last job counted them.
std::uint64_t ReportedPoints(const Collection& collection, std::int32_t shard,
                             const NodeStates& nodes);
std::uint64_t ReportedPoints(const Collection& collection, const NodeStates& nodes);

}  // namespace gorgeous::coordinator
