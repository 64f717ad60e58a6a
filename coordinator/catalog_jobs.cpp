// The catalog's jobs, its nodes, and the drops that those owe.

#include <algorithm>

#include "common/process/random_id.h"
#include "coordinator/catalog.h"
#include "coordinator/catalog_keys.h"
#include "thrift/shard_limits.h"

namespace gorgeous::coordinator {
namespace {

bool IsRunning(const std::pair<const std::int64_t, Job>& entry) {
  return entry.second.state == JobState::kRunning;
}

}  // namespace

Result<Job> Catalog::FindJob(std::int64_t id) const {
  const std::lock_guard lock(state_mutex_);
  const auto found = jobs_.find(id);
  if (found != jobs_.end()) return found->second;
  return Error(Code::kNotFound, "there is no job {}", id);
}

std::vector<Job> Catalog::Jobs() const {
  const std::lock_guard lock(state_mutex_);
  std::vector<Job> all;
  all.reserve(jobs_.size());
  for (const auto& [id, job] : jobs_) all.push_back(job);
  return all;
}

Status Catalog::CheckIdle(const std::string& name) const {
  for (const auto& entry : jobs_) {
    if (!IsRunning(entry) || entry.second.collection != name) continue;
    return Error(Code::kFailedPrecondition, "{} is busy with job {}: wait for it, or cancel it",
                 name.empty() ? "the cluster" : "the collection '" + name + "'", entry.first);
  }
  return {};
}

Result<Job> Catalog::StartJob(Job job, const Collection* collection) {
  const std::lock_guard lock(write_mutex_);
  if (collection != nullptr) job.collection = collection->name;
  RETURN_IF_ERROR(CheckIdle(job.collection));
  if (static_cast<std::size_t>(std::ranges::count_if(jobs_, IsRunning)) >= kMaxRunningJobs) {
    return Error(Code::kOverloaded, "the cluster already runs its limit of {} jobs",
                 kMaxRunningJobs);
  }
  job.id = last_job_id_ + 1;
  job.started_at_ms = NowMs();
  db::Changes changes = {PutCluster(cluster_id_, term_, job.id), Put(job)};
  const Result<CollectionPtr> now = collection == nullptr ? CollectionPtr() : Refresh(*collection);
  if (now.ok() && *now && (*now)->shards.size() != collection->shards.size()) {
    return Error(Code::kUnavailable, "'{}' has just been resharded: try again", collection->name);
  }
  if (!now.ok()) {
    if (!collection->provisional) return now.status();
    RETURN_IF_ERROR(CheckNameIsFree(collection->name));
    RETURN_IF_ERROR(CheckRoomFor(*collection));
    changes.push_back(Put(*collection));
  }
  RETURN_IF_ERROR(Write(changes));
  return job;
}

Status Catalog::BeginGeneration(std::int64_t job_id, std::int64_t generation,
                                const std::set<std::int64_t>& nodes) {
  const std::lock_guard lock(write_mutex_);
  ASSIGN_OR_RETURN(Job job, FindJob(job_id));
  ASSIGN_OR_RETURN(const CollectionPtr collection, Find(job.collection));
  job.generation = generation;
  DropsByNode drops;
  for (const std::int64_t node_id : nodes) drops[node_id] = {{collection->id, generation}};
  return Write({Put(job), Put(generation, drops)});
}

db::Changes Catalog::EndJob(const Job& progress, const Status& error) const {
  Job job = jobs_.at(progress.id);
  job.rows = progress.rows;
  job.ended_at_ms = NowMs();
  job.error = error;
  job.state = error.code() == Code::kCancelled ? JobState::kCancelled : JobState::kFailed;
  if (error.ok()) job.state = JobState::kSucceeded;
  db::Changes changes = {Put(job)};
  std::vector<std::pair<std::int64_t, std::int64_t>> ended;  // When, and which.
  for (const auto& entry : jobs_) {
    if (!IsRunning(entry)) ended.emplace_back(entry.second.ended_at_ms, entry.first);
  }
  if (ended.size() >= kMaxEndedJobs) {
    changes.push_back(db::Change::Erase(KeyOf(kJobKind, std::ranges::min(ended).second)));
  }
  return changes;
}

Status Catalog::CommitJob(const Job& job, const CollectionEdit& edit) {
  const std::lock_guard lock(write_mutex_);
  db::Changes changes = EndJob(job, {});
  if (edit) {
    ASSIGN_OR_RETURN(const CollectionPtr old, Find(job.collection));
    RETURN_IF_ERROR(AddEdit(*old, edit, changes));
    changes.push_back(Put(jobs_.at(job.id).generation, DropsByNode()));
  }
  return Write(changes);
}

Status Catalog::FailJob(const Job& job, const Status& error) {
  const std::lock_guard lock(write_mutex_);
  db::Changes changes = EndJob(job, error);
  const auto found = collections_.find(job.collection);
  if (found != collections_.end() && found->second->provisional) AddDrop(*found->second, changes);
  return Write(changes);
}

bool Catalog::IsBeingBuilt(std::int64_t generation) const {
  return std::ranges::any_of(jobs_, [&](const auto& entry) {
    return IsRunning(entry) && entry.second.generation == generation;
  });
}

bool Catalog::BuildsOn(std::int64_t node_id) const {
  const std::lock_guard lock(state_mutex_);
  return std::ranges::any_of(drops_, [&](const auto& record) {
    return record.second.contains(node_id) && IsBeingBuilt(record.first);
  });
}

std::map<std::int64_t, NodeRecord> Catalog::NodeRecords() const {
  const std::lock_guard lock(state_mutex_);
  return nodes_;
}

std::string Catalog::AddressOf(std::int64_t node_id) const {
  const std::lock_guard lock(state_mutex_);
  const auto found = nodes_.find(node_id);
  return found == nodes_.end() ? "" : found->second.address;
}

Status Catalog::PutNode(std::int64_t node_id, const std::string& address) {
  const std::lock_guard lock(write_mutex_);
  const auto known = nodes_.find(node_id);
  if (known == nodes_.end() && nodes_.size() >= kMaxNodes) {
    return Error(Code::kLimitExceeded, "the cluster has its limit of {} nodes", kMaxNodes);
  }
  return Write({Put(node_id, NodeRecord{address, known != nodes_.end() && known->second.drained})});
}

Status Catalog::SetDrained(std::int64_t node_id, bool drained) {
  const std::lock_guard lock(write_mutex_);
  const auto known = nodes_.find(node_id);
  if (known == nodes_.end())
    return Error(Code::kNotFound, "there is no node {}", FormatId(node_id));
  return Write({Put(node_id, NodeRecord{known->second.address, drained})});
}

Status Catalog::ForgetNode(std::int64_t node_id) {
  const std::lock_guard lock(write_mutex_);
  for (const auto& [name, collection] : collections_) {
    for (const Shard& shard : collection->shards) {
      if (shard.CopyOn(node_id) != nullptr) return {};
    }
  }
  if (BuildsOn(node_id)) return {};
  return Write({db::Change::Erase(KeyOf(kNodeKind, node_id))});
}

OwedDrops Catalog::DropsOwedBy(std::int64_t node_id) const {
  const std::lock_guard lock(state_mutex_);
  OwedDrops owed;
  std::size_t bytes = 0;
  for (const auto& [record, drops] : drops_) {
    const auto own = drops.find(node_id);
    if (own == drops.end() || IsBeingBuilt(record)) continue;
    bytes += records_.at(KeyOf(kDropsKind, record)).size();
    if (owed.records.size() == CatalogStore::kMaxChanges || bytes > CatalogStore::kMaxWriteBytes)
      break;
    owed.records.push_back(record);
    owed.drops.insert(owed.drops.end(), own->second.begin(), own->second.end());
  }
  return owed;
}

Status Catalog::ClearDrops(std::int64_t node_id, const std::vector<std::int64_t>& records) {
  const std::lock_guard lock(write_mutex_);
  db::Changes changes;
  for (const std::int64_t record : records) {
    const auto found = drops_.find(record);
    if (found == drops_.end()) continue;
    DropsByNode rest = found->second;
    rest.erase(node_id);
    changes.push_back(Put(record, rest));
  }
  return Write(changes);
}

}  // namespace gorgeous::coordinator
