#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "common/base/mutex.h"
#include "coordinator/membership/node_state.h"
#include "coordinator/runtime/signal.h"

namespace gorgeous::coordinator {

class Catalog;
class ClusterView;

// The failure detector: which of the catalog's nodes are live, judged by their heartbeats, and what
// each last reported. All of it is in memory, so a new coordinator starts out knowing nothing.
//
// A node becomes live in steps. It is *connected* once it takes this coordinator's requests, has
// *joined* once it has been sent its pending deletions, and is *live* once the replica reconciler
// has had the time to verify its replicas. Thread-safe; never blocks.
class Membership {
 public:
  // How often a caller that waits for one of the periods after the start should ask.
  static constexpr std::chrono::milliseconds kStartupPollInterval{20};
  // For a node that is frozen or cut off. One that dies is missed at once, by its connection.
  static constexpr std::chrono::seconds kMaxSilence{3};

  Membership(Runtime& runtime, const Catalog& catalog);

  NodeStates States() const;
  bool IsConnected(std::int64_t node_id) const;
  // It is not live, or has missed a few heartbeats, so another replica is the better choice.
  bool IsSuspect(std::int64_t node_id) const;
  // It has missed so many that nobody should wait for it.
  bool IsSilent(std::int64_t node_id) const;
  // A node *vouches* for the catalog by showing this coordinator a copy that is no later.
  bool HasVouched(std::int64_t node_id) const;
  // Fails while the catalog `awaits_nodes`, and names one that has not vouched if there is one.
  Status CheckCatalogIsConfirmed(const ClusterView& view) const;
  // A node that has not vouched, or 0.
  std::int64_t FindAwaitedNode(const ClusterView& view) const;

  // Fails if the node's heartbeats are being refused for its version.
  Status CheckCompatible(std::int64_t node_id) const;

  // False for up to 1 s after the coordinator starts, while some node has not vouched for the
  // catalog. That node may be about to show that it is outdated, so nothing is done or answered
  // until then.
  // A catalog that `awaits_nodes` keeps the window open for as long as it does.
  bool JoinWindowIsOver() const;
  // False for up to 3 s after the start, while some node is not live. Replicas that were placed
  // before then would all go to the first nodes to connect.
  bool StartupGraceIsOver() const;
  // Whether those 3 s still last, and the node has not connected in them.
  bool MayYetJoin(std::int64_t node_id) const;

  // Notified when a node joins or leaves, or is not ready and has a new report.
  const Signal& changes() const { return changes_; }

  // To be called many times a second. Time in which the coordinator itself stood still does not
  // count as a node's silence.
  void Tick();
  // Forgets everything, as if the coordinator had just started.
  void Restart();

  // For a standby, which gets no heartbeats: from now on IsSuspect, IsSilent and HasVouched repeat
  // what the active coordinator has said.
  struct Hearsay {
    bool suspect = true;
    bool silent = false;
    bool has_vouched = false;
  };
  void Believe(std::map<std::int64_t, Hearsay> hearsay);

  // The rest is for Heartbeats, ReplicaDeleter and the replica reconciler, which feed it.

  // Refuses a second process that claims a connected node's id. A run is one start of a node.
  Status CheckIsOnlyRun(std::int64_t node_id, std::int64_t run_id, const std::string& address);
  void NoteIncompatible(std::int64_t node_id, const Status& why);
  void NoteVouching(std::int64_t node_id);
  // For a process at another address than the catalog has. It may be a copy of the node, so it
  // waits out the join window and a little more, in which the original is let in.
  bool MayComeFromElsewhere() const;

  // Takes a heartbeat's report, and binds the node to that connection.
  void Bind(std::int64_t node_id, std::uint64_t connection_id, internal::NodeReport report);

  struct Standing {
    bool report_is_current = false;
    bool connected = false;
    bool has_just_connected = false;
    std::string not_ready;  // As in HeartbeatReply.
  };
  // Notes a heartbeat, unless the node is not bound to this connection. `obeys` says whether it
  // takes this coordinator's requests, and `revision` is that of the report that it would send.
  std::optional<Standing> NoteHeartbeat(std::int64_t node_id, std::uint64_t connection_id,
                                        bool obeys, std::int64_t revision);
  // Takes a report that came in a reply, unless it is older than the last or of another run.
  void UpdateReport(std::int64_t node_id, internal::NodeReport report);
  void MarkJoined(std::int64_t node_id);

  // What the replica reconciler finds of one node's replicas.
  struct Readiness {
    std::string not_ready;  // As in HeartbeatReply.
    bool verified = true;   // None is still waiting to be put in service.
    bool examined = true;   // Each has been asked for its position since the node connected.
  };
  // Ignored if the node has connected again since `state`. It is live from the first call on that
  // says `verified`, or at the latest 3 s after it joined.
  void SetReadiness(const NodeState& state, Readiness readiness);
  void Disconnected(std::uint64_t connection_id);

 private:
  enum class Stage : std::uint8_t { kBound, kConnected, kJoined, kLive };

  struct Session {
    std::uint64_t connection_id = 0;  // 0 once it has closed.
    Clock::time_point heard_at;
    std::shared_ptr<const internal::NodeReport> report;
    Stage stage = Stage::kBound;
    std::uint64_t number = 0;  // As NodeState::session. 0 until it first connects.
    Clock::time_point joined_at;
    bool has_vouched = false;
    bool has_been_ready = false;
    std::string not_ready;
    std::string incompatibility;
    std::string rival_address;
    Clock::time_point rival_heard_at;
  };

  // Null if the node has none.
  const Session* SessionOf(std::int64_t node_id) const REQUIRES(mutex_);
  bool HasReached(const Session* session, Stage stage) const REQUIRES(mutex_);
  Clock::duration SilenceOf(const Session* session) const REQUIRES(mutex_);
  // Empty on the active coordinator.
  std::optional<Hearsay> HearsayOf(std::int64_t node_id) const REQUIRES(mutex_);

  Runtime& runtime_;
  const Catalog& catalog_;
  const Signal changes_;
  mutable Mutex mutex_;
  Clock::time_point started_at_ GUARDED_BY(mutex_);
  Clock::time_point ticked_at_ GUARDED_BY(mutex_);
  std::map<std::int64_t, Session> sessions_ GUARDED_BY(mutex_);
  std::optional<std::map<std::int64_t, Hearsay>> hearsay_ GUARDED_BY(mutex_);
  std::uint64_t last_session_ GUARDED_BY(mutex_) = 0;
  // When the refusal of a node that is not in the catalog may next be logged.
  Clock::time_point next_refusal_log_ GUARDED_BY(mutex_);
  // These let the checks that every call passes skip the mutex.
  std::atomic<bool> has_met_incompatible_ = false;
  std::atomic<bool> is_starting_ = true;
  mutable std::atomic<bool> join_window_is_over_ = false;
};

}  // namespace gorgeous::coordinator
