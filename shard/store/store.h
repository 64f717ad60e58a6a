#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "shard/store/identity.h"
#include "shard/store/replica.h"
#include "shard/store/salvage.h"

namespace gorgeous::store {

// Some of a collection's replicas. Each field that is set narrows it.
struct ReplicaRange {
  std::int64_t collection = 0;
  std::optional<std::int64_t> generation;
  std::optional<std::uint32_t> shard;

  bool Covers(const ReplicaKey& key) const {
    return key.collection == collection && generation.value_or(key.generation) == key.generation &&
           shard.value_or(key.shard) == key.shard;
  }
};

// All that a node keeps: its identity and its replicas. Thread-safe, and must outlive the replicas
// that it hands out. Only Open, JoinCluster, Fence, Drop, VerifyOwnFiles and Examine wait for the
// disk.
class Store {
 public:
  // What an operator should know.
  struct Health {
    std::string set_aside;  // As DescribeSetAside.
    std::vector<std::string> warnings;

    bool operator==(const Health&) const = default;
  };

  // Both take a new Store. For a salvage, open it with what this one hands over.
  enum class Need : std::uint8_t { kNothing, kReopening, kSalvage };

  // Loads every replica under `directory`, and removes what interrupted builds left there.
  static Result<std::unique_ptr<Store>> Open(const std::string& directory,
                                             const StoreOptions& options = {},
                                             Handover handover = {});

  Store(std::shared_ptr<db::Database> database, const std::string& directory,
        const StoreOptions& options)
      : storage_(std::move(database), directory, options) {}

  std::int64_t node_id() const { return node_id_; }
  // 0 until the node has joined one.
  std::int64_t cluster_id() const { return cluster_id_; }
  Status JoinCluster(std::int64_t cluster_id);
  // Refuses the term of a coordinator that has been succeeded, and remembers any other.
  Status Fence(std::int64_t term);

  // Null if there is none.
  std::shared_ptr<Replica> Find(const ReplicaKey& key) const;
  // A new replica is empty, and has nothing on disk until it takes a write or an image. Refuses
  // another schema than the replica has.
  Result<std::shared_ptr<Replica>> FindOrAdd(const ReplicaKey& key, const Schema& schema);
  // One that has a manifest.
  Result<std::shared_ptr<Replica>> FindStored(const ReplicaKey& key) const;
  Result<std::shared_ptr<const View>> Serving(const ReplicaKey& key) const;
  std::vector<std::shared_ptr<Replica>> Replicas() const;

  Status Drop(const ReplicaRange& range);
  // Whether its whole collection or generation was dropped a moment ago. FindOrAdd refuses those.
  bool WasDropped(const ReplicaKey& key) const;

  // Where rows are staged.
  std::string scratch_folder() const { return storage_.segment_folder(); }
  // Rises after every change to what a replica holds.
  std::int64_t changes() const { return storage_.changes(); }
  Storage& storage() { return storage_; }

  // Those that belong to no one replica. Fails if they are damaged, and are not mended at once.
  Status VerifyOwnFiles(const db::Pace& pace);
  // Brings health() up to date. For one thread, several times a second.
  Need Examine();
  Health health() const;
  Handover HandOver() const;

 private:
  Status LoadIdentity();
  // These need `identity_mutex_`.
  Status WriteIdentity(std::int64_t cluster_id);
  void MendIdentityFile() const;

  bool SalvageWouldHarm();
  // Returns whether every manifest could be read.
  Result<bool> LoadReplicas();
  Status RemoveStrays();

  Storage storage_;
  std::int64_t node_id_ = 0;
  std::atomic<std::int64_t> cluster_id_ = 0;
  std::mutex identity_mutex_;
  std::int64_t term_ = 0;
  Identity stored_identity_;
  std::chrono::steady_clock::time_point reassess_at_;
  mutable std::mutex mutex_;
  Health health_;
  std::map<ReplicaKey, std::shared_ptr<Replica>> replicas_;
  std::deque<ReplicaRange> dropped_;  // The latest, so that no late write brings one back.
};

}  // namespace gorgeous::store
