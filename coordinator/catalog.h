#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "coordinator/catalog_store.h"
#include "coordinator/records.h"

namespace gorgeous::coordinator {

inline constexpr std::size_t kMaxNodes = 4096;
// Over all collections. It keeps the report of a node that holds them all within one frame.
inline constexpr std::size_t kMaxClusterShards = 16384;
inline constexpr std::size_t kMaxEndedJobs = 100;
inline constexpr std::size_t kMaxAliases = 4096;

// What a node must do with the work that it holds for a job.
enum class Verdict : std::uint8_t { kKeep, kCommit, kRollBack };

// The cluster's durable state: collections, aliases, jobs, nodes, and the drops that nodes owe.
//
// Thread-safe. The const methods answer from memory and never wait for the disk. Each of the others
// is one atomic, synced write, which readers see only once it is durable.
class Catalog {
 public:
  // Starts a new cluster in an empty store. Fails the jobs that were running.
  static Result<std::unique_ptr<Catalog>> Open(std::unique_ptr<CatalogStore> store);

  explicit Catalog(std::unique_ptr<CatalogStore> store) : store_(std::move(store)) {}

  std::int64_t cluster_id() const;

  // By its own name only.
  Result<CollectionPtr> Find(const std::string& name) const;
  // By its name or an alias.
  Result<CollectionPtr> Resolve(const std::string& name) const;
  std::vector<CollectionPtr> Collections() const;  // Sorted by name.
  Status Create(const Collection& collection);
  // Refused while a job runs on it, or it has an alias.
  Status Drop(const std::string& name);

  std::vector<std::string> AliasesOf(const std::string& collection) const;  // Sorted.
  Status CheckUnaliased(const std::string& collection) const;
  // Returns the collection that the alias stood for, or "" if it is new.
  Result<std::string> SetAlias(const std::string& alias, const std::string& collection);
  Status DropAlias(const std::string& alias);

  Result<Job> FindJob(std::int64_t id) const;
  std::vector<Job> Jobs() const;  // Oldest first.
  // `collection` is what Find returned, or else a provisional one, which this creates.
  Result<Job> StartJob(JobKind kind, const Collection& collection, std::uint64_t rows);
  // The commit point of a job: from here on, its collection is `result`.
  Status CommitJob(Job job, Collection result);
  // Ends a job as cancelled or failed, and drops its collection if that is provisional. It also
  // undoes a CommitJob that failed, so nodes may roll back once this has succeeded.
  Status FailJob(Job job, const Status& error);
  Verdict Judge(std::int64_t job_id, std::int64_t collection_id, bool prepared) const;

  std::map<std::int64_t, std::string> NodeAddresses() const;
  // Empty for a node that has never registered.
  std::string AddressOf(std::int64_t node_id) const;
  Status PutNode(std::int64_t node_id, const std::string& address);

  // The ids of dropped collections that the node has not yet been seen to remove.
  std::vector<std::int64_t> DropsOwedBy(std::int64_t node_id) const;
  Status ClearDrops(std::int64_t node_id, const std::vector<std::int64_t>& collection_ids);

 private:
  // These need `write_mutex_`, which is also enough to read the state.
  Status Write(const db::Changes& changes);
  Status CheckRoomFor(const Collection& collection) const;
  Status CheckIdle(const std::string& name) const;
  db::Changes EndJob(Job job) const;

  // These change the state to match the store, and need both mutexes.
  Status ApplyPut(std::string_view key, std::string_view value);
  void ApplyErase(std::string_view key);
  void ForgetAlias(const std::string& alias);

  const std::unique_ptr<CatalogStore> store_;
  std::mutex write_mutex_;
  mutable std::mutex state_mutex_;
  std::int64_t cluster_id_ = 0;
  std::int64_t last_job_id_ = 0;
  std::map<std::string, CollectionPtr> collections_;
  std::map<std::string, std::string> aliases_;             // To the collection's name.
  std::set<std::pair<std::string, std::string>> aliased_;  // The same: collection, then alias.
  std::map<std::int64_t, Job> jobs_;
  std::map<std::int64_t, std::string> addresses_;
  std::set<std::pair<std::int64_t, std::int64_t>> owed_drops_;  // Node, then collection.
};

}  // namespace gorgeous::coordinator
