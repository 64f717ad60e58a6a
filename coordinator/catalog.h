#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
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

// Changes a collection as it is at that moment. An error leaves it as it was.
using CollectionEdit = std::function<Status(Collection&)>;

// Some of what a node owes, and the records that say so.
struct OwedDrops {
  std::vector<Drop> drops;
  std::vector<std::int64_t> records;
};

// The cluster's durable state: collections, aliases, jobs, nodes, and the drops that nodes owe.
//
// Thread-safe. The const methods answer from memory and never wait for the disk. Each of the others
// is one atomic, synced write, which readers see only once it is durable. One that fails may have
// reached the store, and is undone there before the next.
class Catalog {
 public:
  // Starts a new term, and a new cluster in an empty store. Fails the jobs that cannot go on.
  static Result<std::unique_ptr<Catalog>> Open(std::unique_ptr<CatalogStore> store);

  explicit Catalog(std::unique_ptr<CatalogStore> store) : store_(std::move(store)) {}

  std::int64_t cluster_id() const;
  // Above that of every coordinator before.
  std::int64_t term() const { return term_; }
  CatalogStore::Home home() const { return store_->home(); }
  CatalogStore::Findings Check();
  // Why the last write failed, until one succeeds.
  Status write_error() const;

  // By its own name only.
  Result<CollectionPtr> Find(const std::string& name) const;
  // By its name or an alias.
  Result<CollectionPtr> Resolve(const std::string& name) const;
  // The same collection as it is now, and not another of its name.
  Result<CollectionPtr> Refresh(const Collection& collection) const;
  std::vector<CollectionPtr> Collections() const;  // Sorted by name.
  Status Create(const Collection& collection);
  // The nodes of copies that it removes come to owe their drop. Refuses to add a copy to a node
  // that still owes the drop of an earlier one.
  Status Edit(const Collection& collection, const CollectionEdit& edit);
  // Makes sure that the store has the collection as it is here, which a failed write leaves open.
  Status Confirm(const Collection& collection);
  // Refused while a job runs on it, or it has an alias.
  Status Drop(const std::string& name);

  std::vector<std::string> AliasesOf(const std::string& collection) const;  // Sorted.
  Status CheckUnaliased(const std::string& collection) const;
  // Returns the collection that the alias stood for, or "" if it is new.
  Result<std::string> SetAlias(const std::string& alias, const std::string& collection);
  Status DropAlias(const std::string& alias);

  Result<Job> FindJob(std::int64_t id) const;
  std::vector<Job> Jobs() const;  // Oldest first.
  // Gives `job` its id. With a `collection` that is provisional and new, this creates it.
  Result<Job> StartJob(Job job, const Collection* collection);
  // Records the generation that a job is about to build on `nodes`. They owe its drop unless the
  // job commits it, and so do those of the job's generation before. 0 only gives that one up.
  Status BeginGeneration(std::int64_t job_id, std::int64_t generation,
                         const std::set<std::int64_t>& nodes);
  // In several writes. It is erased again once no collection and no running job has that id.
  Status PutRouter(std::int64_t generation, std::shared_ptr<const Router> router);
  // The commit point of a job, and of the edit of its collection, if any.
  Status CommitJob(const Job& job, const CollectionEdit& edit = nullptr);
  // Ends a job as cancelled or failed, and drops its collection if that is provisional.
  Status FailJob(const Job& job, const Status& error);
  // Whether a running job builds on the node.
  bool BuildsOn(std::int64_t node_id) const;

  std::map<std::int64_t, NodeRecord> NodeRecords() const;
  // Empty for a node that has never registered.
  std::string AddressOf(std::int64_t node_id) const;
  Status PutNode(std::int64_t node_id, const std::string& address);
  Status SetDrained(std::int64_t node_id, bool drained);
  // Does nothing while it has a replica.
  Status ForgetNode(std::int64_t node_id);

  // What the node has not yet been seen to remove: as much as one ClearDrops can take.
  OwedDrops DropsOwedBy(std::int64_t node_id) const;
  Status ClearDrops(std::int64_t node_id, const std::vector<std::int64_t>& records);

 private:
  struct StoredRouter {
    std::shared_ptr<const Router> router;  // Null unless it is whole.
    std::uint32_t pieces = 0;
  };

  Status Load();

  // These need `write_mutex_`, which is also enough to read the state.
  Status Write(const db::Changes& changes);
  Status UndoDoubtful();
  void SweepRouters();
  Status CheckRoomFor(const Collection& collection) const;
  Status CheckNameIsFree(const std::string& name) const;
  Status CheckIdle(const std::string& name) const;
  Status AddEdit(const Collection& old, const CollectionEdit& edit, db::Changes& changes) const;
  db::Changes EndJob(const Job& progress, const Status& error) const;
  bool IsBeingBuilt(std::int64_t generation) const;

  // These change the state to match the store, and need both mutexes.
  Status ApplyPut(std::string_view key, std::string_view value);
  void ApplyErase(std::string_view key);
  void ForgetAlias(const std::string& alias);

  const std::unique_ptr<CatalogStore> store_;
  std::mutex write_mutex_;
  mutable std::mutex state_mutex_;
  std::int64_t cluster_id_ = 0;
  std::atomic<std::int64_t> term_ = 0;
  std::int64_t last_job_id_ = 0;
  std::map<std::string, std::string> records_;  // As stored, but for the routers'.
  std::set<std::string> doubtful_;              // The keys of the last write, if that failed.
  std::atomic<bool> has_doubt_ = false;
  Status write_error_;
  std::map<std::int64_t, StoredRouter> routers_;
  std::map<std::string, CollectionPtr> collections_;
  std::map<std::string, std::string> aliases_;             // To the collection's name.
  std::set<std::pair<std::string, std::string>> aliased_;  // The same: collection, then alias.
  std::map<std::int64_t, Job> jobs_;
  std::map<std::int64_t, NodeRecord> nodes_;
  // By record. One that is named after a generation waits while a job builds that.
  std::map<std::int64_t, DropsByNode> drops_;
};

}  // namespace gorgeous::coordinator
