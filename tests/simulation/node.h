#pragma once

#include <functional>
#include <optional>
#include <set>

#include "tests/simulation/node_folder.h"
#include "tests/simulation/scheduler.h"

namespace gorgeous::simulation {

// One run of a shard node, reduced to what thrift/shard.thrift promises of it. tests/shard/server
// holds the real node to the same promises.
class Node {
 public:
  // Returns the node at an address, or null if that cannot be reached now.
  using PeerFinder = std::function<Node*(const std::string& address)>;

  // It uses `folder` until Kill, and must outlive the scheduler's events.
  Node(Scheduler& scheduler, std::string address, NodeFolder& folder, PeerFinder find_peer)
      : scheduler_(scheduler),
        process_(scheduler),
        address_(std::move(address)),
        folder_(folder),
        find_peer_(std::move(find_peer)),
        run_id_(process_.RandomId()) {}

  Process& process() { return process_; }
  bool alive() const { return alive_; }
  void Kill() { alive_ = false; }

  // The faults of a node that goes on running.
  bool disk_is_full = false;
  bool indexing_is_behind = false;

  internal::HeartbeatRequest MakeHeartbeat(bool with_report) const;
  // Returns whether another heartbeat should follow at once.
  bool TakeHeartbeatReply(const internal::HeartbeatReply& reply);

  Status CheckSession(const internal::Envelope& envelope) const;

  // Each of these is for a request that has passed CheckSession, but for ReadCatalogRequest.
  Result<internal::AppendReply> Serve(const internal::AppendRequest& request);
  Result<internal::ReadLogReply> Serve(const internal::ReadLogRequest& request);
  Result<internal::SearchShardsReply> Serve(const internal::SearchShardsRequest& request);
  Result<internal::ReadPointsReply> Serve(const internal::ReadPointsRequest& request);
  Result<internal::ListKeysReply> Serve(const internal::ListKeysRequest& request);
  Result<internal::CountShardsReply> Serve(const internal::CountShardsRequest& request);
  Result<internal::CopyReplicaReply> Serve(const internal::CopyReplicaRequest& request);
  Result<internal::CopyAsideReply> Serve(const internal::CopyAsideRequest& request);
  Result<internal::DeleteReplicasReply> Serve(const internal::DeleteReplicasRequest& request);
  Result<internal::StoreCatalogReply> Serve(const internal::StoreCatalogRequest& request);
  Result<internal::ReadCatalogReply> Serve(const internal::ReadCatalogRequest& request);
  Result<internal::BeginBuildReply> Serve(const internal::BeginBuildRequest& request);
  Result<internal::StageRowsReply> Serve(const internal::StageRowsRequest& request);
  Result<internal::StartBuildReply> Serve(const internal::StartBuildRequest& request);
  Result<internal::GetBuildReply> Serve(const internal::GetBuildRequest& request);
  Result<internal::TakeRowsReply> Serve(const internal::TakeRowsRequest& request);

 private:
  struct Copy {
    internal::CopyReplicaRequest request;
    internal::Position expected;
    Clock::time_point polled_at;
    bool started = false;
    std::optional<Status> outcome;
  };
  struct Partition {
    StoredPoints of_source;
    StoredPoints staged;
    StoredPoints sealed;
  };
  struct Build {
    std::int64_t collection_id = 0;
    std::map<std::int32_t, Partition> partitions;
    internal::GetBuildReply progress;
  };

  internal::NodeReport Report() const;
  internal::Position PositionOf(const ReplicaKey& key) const;
  // Fails unless the replica is active.
  Result<const StoredReplica*> Serving(const ReplicaKey& key) const;
  bool WasDropped(const ReplicaKey& key) const;
  // Runs `work` after a random time, unless the node dies first.
  void Later(Clock::duration most, const std::function<void()>& work);
  void Fetch(const ReplicaKey& key, const std::shared_ptr<Copy>& copy);
  Result<std::shared_ptr<Build>> FindBuild(std::int64_t generation) const;
  void RunOrders(Build& build, const internal::StartBuildRequest& request);

  Scheduler& scheduler_;
  Process process_;
  const std::string address_;
  NodeFolder& folder_;
  const PeerFinder find_peer_;
  const std::int64_t run_id_;
  bool alive_ = true;

  std::int64_t term_ = 0;
  std::int64_t registration_ = 0;
  std::int64_t report_revision_ = 1;
  std::int64_t last_deletion_serial_ = 0;
  std::set<ReplicaKey> active_;
  std::vector<internal::ReplicaDeletion> dropped_;  // Whole collections and generations.
  std::map<ReplicaKey, std::shared_ptr<Copy>> copies_;
  std::map<std::int64_t, std::shared_ptr<Build>> builds_;  // By generation.
};

}  // namespace gorgeous::simulation
