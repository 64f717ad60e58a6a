#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "common/base/mutex.h"
#include "coordinator/membership/node_state.h"

namespace gorgeous::coordinator {

class Catalog;

// The failure detector: which of the catalog's nodes are live, judged by their heartbeats, and what
// each last reported. All of it is in memory, so a new coordinator starts out knowing nothing.
// Thread-safe; never blocks.
class Membership {
 public:
  // How often a caller that waits for StartupGraceIsOver should ask.
  static constexpr std::chrono::milliseconds kStartupPollInterval{20};

  explicit Membership(const Catalog& catalog) : catalog_(catalog) {}

  NodeStates States() const;
  bool IsConnected(std::int64_t node_id) const;
  // It has missed a few heartbeats, so another replica is the better choice.
  bool IsSuspect(std::int64_t node_id) const;
  // It has missed so many that nobody should wait for it.
  bool IsSilent(std::int64_t node_id) const;

  // Fails if the node's heartbeats are being refused for its version.
  Status CheckCompatible(std::int64_t node_id) const;

  // False for up to 3 s after the coordinator starts, while some node is neither live nor known to
  // be away. Replicas that were placed before then would all go to the first nodes to connect.
  bool StartupGraceIsOver() const;

  // The rest is for Heartbeats and ReplicaDeleter, which feed it.

  // Refuses a second process that claims a connected node's id. A run is one start of a node.
  Status CheckIsOnlyRun(std::int64_t node_id, std::int64_t run_id) const;
  void NoteIncompatible(std::int64_t node_id, const Status& why);

  // Takes a heartbeat's report, and binds the node to that connection. Returns whether the
  // connection is new, in which case the node is not live until MarkReady.
  bool Connect(std::int64_t node_id, std::uint64_t connection_id, internal::NodeReport report);
  // Notes a heartbeat, and returns the node's latest report. Null, and no heartbeat, unless the
  // node is bound to this connection.
  std::shared_ptr<const internal::NodeReport> NoteHeartbeat(std::int64_t node_id,
                                                            std::uint64_t connection_id);
  // Takes a report that came in a reply, unless it is older than the last or of another run.
  void UpdateReport(std::int64_t node_id, internal::NodeReport report);
  void MarkReady(std::int64_t node_id);
  void Disconnected(std::uint64_t connection_id);

 private:
  struct Session {
    std::uint64_t connection_id = 0;  // 0 once it has closed.
    Clock::time_point heard_at;
    std::shared_ptr<const internal::NodeReport> report;
    bool ready = false;
    std::string incompatibility;

    bool connected() const;
  };

  Clock::duration SilenceOf(std::int64_t node_id) const REQUIRES(mutex_);

  const Catalog& catalog_;
  const Clock::time_point started_at_ = Clock::now();
  mutable Mutex mutex_;
  std::map<std::int64_t, Session> sessions_ GUARDED_BY(mutex_);
  // Lets CheckCompatible, which every call to a node passes, skip the mutex.
  std::atomic<bool> has_met_incompatible_ = false;
  // When the refusal of a node that is not in the catalog may next be logged.
  Clock::time_point next_refusal_log_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
