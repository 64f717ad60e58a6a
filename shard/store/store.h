#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "common/base/mutex.h"
#include "shard/store/catalog_copy.h"
#include "shard/store/identity.h"
#include "shard/store/replica.h"
#include "shard/store/salvage.h"

namespace gorgeous::store {

// Selects replicas of one collection: all of them, or those of one generation, one shard or both.
struct ReplicaRange {
  std::int64_t collection = 0;
  std::optional<std::int64_t> generation;
  std::optional<std::uint32_t> shard;

  bool Covers(const ReplicaKey& key) const {
    return key.collection == collection && generation.value_or(key.generation) == key.generation &&
           shard.value_or(key.shard) == key.shard;
  }
};

// All that a node keeps in its data folder: its identity, its replicas and its copy of the catalog.
// Thread-safe, and must outlive the replicas that it hands out. Open, FindOrAdd, Drop,
// VerifyOwnFiles and CheckHealth may wait for the disk.
class Store {
 public:
  // What the node reports about its database and disk, for an operator to see.
  struct Health {
    std::string quarantine;  // What DescribeQuarantine returns.
    std::vector<std::string> warnings;

    bool operator==(const Health&) const = default;
  };

  // What the node must do to get a working database back. Either way it closes this Store and opens
  // another. For a salvage, it passes the result of HandOver to Open.
  enum class Recovery : std::uint8_t { kNone, kReopen, kSalvage };

  // Loads every replica under `directory`, and removes what interrupted builds left there. Fails
  // with kFailedPrecondition if a later release has used the folder.
  static Result<std::unique_ptr<Store>> Open(const std::string& directory,
                                             const StoreOptions& options = {},
                                             Handover handover = {});

  Store(std::shared_ptr<db::Database> database, const std::string& directory,
        const StoreOptions& options);

  std::int64_t node_id() const { return storage_.identity().node_id(); }
  IdentityStore& identity() { return storage_.identity(); }
  CatalogCopy& catalog() { return catalog_; }

  // Returns null if the node has no such replica.
  std::shared_ptr<Replica> Find(const ReplicaKey& key) const;
  // Adds the replica if it is missing. A new one is empty, and has nothing on disk until it takes a
  // write or an image. Fails if the replica has another schema.
  Result<std::shared_ptr<Replica>> FindOrAdd(const ReplicaKey& key, const Schema& schema);
  // Fails unless the node has the replica on disk, or knows it to be empty because it is active.
  Result<std::shared_ptr<Replica>> FindHeld(const ReplicaKey& key) const;
  // Returns the replica's current view. Fails if it is missing, out of service or not active.
  Result<std::shared_ptr<const View>> Serving(const ReplicaKey& key) const;
  std::vector<std::shared_ptr<Replica>> Replicas() const;

  // Calls `change` and returns its outcome, or fails without calling it.
  using Guard = std::function<Status(const std::function<Status()>& change)>;
  // Deletes the replicas in `range`, with their files. Safe to repeat. Each step that changes
  // anything goes through `guard`, if there is one, and the waits for flushes and merges do not.
  // The drop ends at the first step that the guard refuses.
  Status Drop(const ReplicaRange& range, const Guard& guard = {});
  // Whether the replica's whole collection or generation was among the latest drops. FindOrAdd
  // refuses such a replica.
  bool WasDropped(const ReplicaKey& key) const;
  // Call it only once no write that was sent before those drops can arrive any more.
  void ForgetDrops();

  // The folder for the scratch files of builds.
  std::string scratch_folder() const { return storage_.segment_folder(); }
  // Rises after every change to what a replica holds.
  std::int64_t changes() const { return storage_.changes(); }
  Storage& storage() { return storage_; }

  // Reads and verifies the files that belong to no one replica: the database and the identity.
  // Fails if they have damage that cannot be repaired at once.
  Status VerifyOwnFiles(const db::Pace& pace);
  // Brings health() up to date, and says whether the database must be recovered. One thread calls
  // it, several times a second.
  Recovery CheckHealth();
  Health health() const;
  // Returns what the next Store needs to salvage this one's database while that is still open.
  Handover HandOver() const;

 private:
  Status LoadIdentity();
  // Whether a salvage would lose records of a replica that has no other source for them yet.
  bool SalvageWouldHarm();
  // Returns whether every manifest could be read.
  Result<bool> LoadReplicas();
  // Removes the files and records of segments that no manifest names.
  Status RemoveOrphans();

  Storage storage_;
  CatalogCopy catalog_{storage_};
  // When CheckHealth may next read the whole database. Only its thread uses this.
  Clock::time_point reassess_at_;
  mutable Mutex mutex_;
  Health health_ GUARDED_BY(mutex_);
  std::map<ReplicaKey, std::shared_ptr<Replica>> replicas_ GUARDED_BY(mutex_);
  // The latest drops, so that a delayed write cannot bring a dropped replica back.
  std::deque<ReplicaRange> dropped_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::store
