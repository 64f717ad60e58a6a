#pragma once

#include <atomic>
#include <cstdint>

#include "coordinator/replication/replicated_log.h"

namespace gorgeous::coordinator {

// Under similarity partitioning an upsert can make a point *migrate*: its new vector belongs in
// another shard than its old one. That takes two entries. The first writes the point to the new
// shard, with a migration intent. The second removes it from the old shard. If the second fails, or
// the coordinator crashes in between, the migration is finished from the intent.
//
// Where points are placed by id, there is nothing to do. For one task at a time.
class Migrations {
 public:
  Migrations(const Cluster& cluster, ReplicatedLog& log) : cluster_(cluster), log_(log) {}

  // False until it is known that no point of `collection` is in two shards. Any thread may ask.
  bool AreFinished(const Collection& collection) const;

  // For a write: reconciles the logs of all shards, and finishes any migration that was left open.
  Task<Status> Recover();
  // For a read: succeeds if no point is in two shards. It writes only if it must, so that it needs
  // no free disk space.
  Task<Status> PrepareReads();

  // Takes back the catalog's promise that the points are at rest, and waits until no standby relies
  // on it. It must succeed before Commit.
  Task<Status> Announce();
  // Appends `arrivals`, whose entries list the points that migrate, and then `removals`.
  Task<Status> Commit(ReplicatedLog::Entries& arrivals, ReplicatedLog::Entries& removals);

  // Gives that promise, so that standbys can read by themselves, if no migration is open. It is due
  // once none has begun for a while. Any thread may ask.
  Task<Status> RecordRest();
  bool IsRestDue() const;

 private:
  std::int64_t LatestNumber(const Collection& collection);
  // Returns the removals that the last migration still needs.
  Task<Result<ReplicatedLog::Entries>> FindOpen(const CollectionPtr& collection);
  // Whether all replicas agree, and the last migration needs no removal.
  Task<bool> SeemFinished();
  // For a shard that has given up writes: removes its points that are in another shard too. If
  // that one has given up writes as well, this one's copy may be the newer, and is set aside first.
  Task<Status> RemoveDuplicates(std::uint32_t shard);
  Task<Status> CopyAside(const Collection& collection, std::uint32_t shard);
  Task<Status> Remove(ReplicatedLog::Entries& removals);

  const Cluster cluster_;
  ReplicatedLog& log_;
  std::atomic<bool> finished_ = false;
  std::atomic<Clock::time_point> rest_due_at_ = Clock::time_point::min();
  // An append of a migration has failed under this coordinator, and may yet apply.
  bool interrupted_ = false;
};

}  // namespace gorgeous::coordinator
