#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "shard/store/replica.h"

namespace gorgeous::store {

// All that a node keeps: its identity and its replicas. Thread-safe, and must outlive the replicas
// that it hands out. Only Open, JoinCluster and Drop wait for the disk.
class Store {
 public:
  // Loads every replica under `directory`, and removes what interrupted builds left there.
  static Result<std::unique_ptr<Store>> Open(const std::string& directory,
                                             const StoreOptions& options = {});

  Store(std::unique_ptr<db::Database> database, std::string segment_folder,
        const StoreOptions& options)
      : storage_(std::move(database), std::move(segment_folder), options) {}

  std::int64_t node_id() const { return node_id_; }
  // 0 until the node has joined one.
  std::int64_t cluster_id() const { return cluster_id_; }
  Status JoinCluster(std::int64_t cluster_id);

  // Null if there is none.
  std::shared_ptr<Replica> Find(const ReplicaKey& key) const;
  // A new replica is empty, and has nothing on disk until it is written to or prepares a
  // generation. Refuses another schema than the replica has, and a collection that was dropped a
  // moment ago.
  Result<std::shared_ptr<Replica>> FindOrAdd(const ReplicaKey& key, const Schema& schema);
  // As Replica::Serving. A shard that is not here is empty, unless a job has built it.
  Result<std::shared_ptr<const View>> Serving(const ReplicaKey& key, std::int64_t committed) const;

  std::vector<std::shared_ptr<Replica>> Replicas() const;
  std::vector<std::shared_ptr<Replica>> ReplicasOf(std::int64_t collection) const;

  // Destroys a collection's replicas, none of which may be preparing.
  Status Drop(std::int64_t collection);

  // Where rows are staged.
  const std::string& scratch_folder() const { return storage_.segment_folder(); }
  // Rises after every change to what a replica holds.
  std::int64_t changes() const { return storage_.changes(); }
  Storage& storage() { return storage_; }

 private:
  Status LoadIdentity();
  Status WriteIdentity(std::int64_t cluster_id);
  // Returns whether every manifest could be read.
  Result<bool> LoadReplicas();
  Status RemoveStrays();

  Storage storage_;
  std::int64_t node_id_ = 0;
  std::atomic<std::int64_t> cluster_id_ = 0;
  mutable std::mutex mutex_;
  std::map<ReplicaKey, std::shared_ptr<Replica>> replicas_;
  std::deque<std::int64_t> dropped_;  // The latest, so that no late write brings one back.
};

}  // namespace gorgeous::store
