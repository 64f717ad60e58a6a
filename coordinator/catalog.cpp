#include "coordinator/catalog.h"

#include <algorithm>
#include <chrono>

#include "common/db/record.h"
#include "common/process/random_id.h"
#include "common/rpc/quote.h"
#include "thrift/shard_limits.h"

namespace gorgeous::coordinator {
namespace {

// The first byte of a key.
constexpr char kClusterKind = '!';
constexpr char kAliasKind = 'a';
constexpr char kCollectionKind = 'c';
constexpr char kOwedDropKind = 'd';
constexpr char kJobKind = 'j';
constexpr char kNodeKind = 'n';
// Of the values that records.cpp does not code. The cluster's also stands for the keys.
constexpr std::uint8_t kVersion = 1;

std::string CollectionKey(const std::string& name) { return kCollectionKind + name; }

std::string AliasKey(const std::string& alias) { return kAliasKind + alias; }

std::string JobKey(std::int64_t id) { return db::RecordWriter().U8(kJobKind).I64(id).Take(); }

std::string OwedDropKey(std::int64_t node_id, std::int64_t collection_id) {
  return db::RecordWriter().U8(kOwedDropKind).I64(node_id).I64(collection_id).Take();
}

db::Change PutCluster(std::int64_t cluster_id, std::int64_t last_job_id) {
  return db::Change::Put({kClusterKind},
                         db::RecordWriter().U8(kVersion).I64(cluster_id).I64(last_job_id).Take());
}

db::Change Put(const Collection& collection) {
  return db::Change::Put(CollectionKey(collection.name), Encode(collection));
}

db::Change Put(const Job& job) { return db::Change::Put(JobKey(job.id), Encode(job)); }

void AddDrop(const Collection& collection, db::Changes& changes) {
  changes.push_back(db::Change::Erase(CollectionKey(collection.name)));
  std::set<std::int64_t> nodes;
  for (const Shard& shard : collection.shards) nodes.insert(shard.node_id);
  for (const std::int64_t node_id : nodes) {
    changes.push_back(db::Change::Put(OwedDropKey(node_id, collection.id),
                                      db::RecordWriter().U8(kVersion).Take()));
  }
}

std::int64_t NowMs() {
  return std::chrono::system_clock::now().time_since_epoch() / std::chrono::milliseconds(1);
}

Status NoCollection(const std::string& name) {
  return Error(Code::kNotFound, "there is no collection named {}", rpc::Quote(name));
}

bool IsRunning(const std::pair<const std::int64_t, Job>& entry) {
  return entry.second.state == JobState::kRunning;
}

}  // namespace

Result<std::unique_ptr<Catalog>> Catalog::Open(std::unique_ptr<CatalogStore> store) {
  auto catalog = std::make_unique<Catalog>(std::move(store));
  RETURN_IF_ERROR(catalog->store_->Load([&](std::string_view key, std::string_view value) {
    return catalog->ApplyPut(key, value).In("the catalog's record " + rpc::Quote(key));
  }));
  if (catalog->cluster_id_ == 0) RETURN_IF_ERROR(catalog->Write({PutCluster(RandomId(), 0)}));
  const Status interrupted(Code::kUnavailable, "the coordinator restarted: run the job again");
  for (const Job& job : catalog->Jobs()) {
    if (job.state == JobState::kRunning) RETURN_IF_ERROR(catalog->FailJob(job, interrupted));
  }
  return catalog;
}

Status Catalog::Write(const db::Changes& changes) {
  RETURN_IF_ERROR(store_->Write(changes).In("cannot write the catalog"));
  const std::lock_guard lock(state_mutex_);
  for (const db::Change& change : changes) {
    if (change.kind == db::Change::Kind::kPut) {
      RETURN_IF_ERROR(ApplyPut(change.key, change.value));
    } else {
      ApplyErase(change.key);
    }
  }
  return {};
}

Status Catalog::ApplyPut(std::string_view key, std::string_view value) {
  db::RecordReader key_in(key);
  const char kind = static_cast<char>(key_in.U8());
  if (kind == kCollectionKind) {
    ASSIGN_OR_RETURN(const Collection collection, DecodeCollection(value));
    collections_[collection.name] = std::make_shared<Collection>(collection);
    return {};
  }
  if (kind == kJobKind) {
    ASSIGN_OR_RETURN(const Job job, DecodeJob(value));
    jobs_[job.id] = job;
    return {};
  }
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kVersion));
  if (kind == kAliasKind) {
    const std::string alias(key.substr(1));
    ForgetAlias(alias);
    aliased_.emplace(aliases_[alias] = in.Text(), alias);
    return in.Finish();
  }
  if (kind == kClusterKind) {
    cluster_id_ = in.I64();
    last_job_id_ = in.I64();
  } else if (kind == kNodeKind) {
    addresses_[key_in.I64()] = in.Text();
  } else if (kind == kOwedDropKind) {
    owed_drops_.insert({key_in.I64(), key_in.I64()});
  } else {
    return {Code::kCorruption, "it is of an unknown kind"};
  }
  RETURN_IF_ERROR(key_in.Finish());
  return in.Finish();
}

void Catalog::ApplyErase(std::string_view key) {
  db::RecordReader key_in(key);
  const char kind = static_cast<char>(key_in.U8());
  if (kind == kCollectionKind) collections_.erase(std::string(key.substr(1)));
  if (kind == kAliasKind) ForgetAlias(std::string(key.substr(1)));
  if (kind == kJobKind) jobs_.erase(key_in.I64());
  if (kind == kOwedDropKind) owed_drops_.erase({key_in.I64(), key_in.I64()});
}

void Catalog::ForgetAlias(const std::string& alias) {
  const auto old = aliases_.extract(alias);
  if (!old.empty()) aliased_.erase({old.mapped(), alias});
}

std::int64_t Catalog::cluster_id() const {
  const std::lock_guard lock(state_mutex_);
  return cluster_id_;
}

Result<CollectionPtr> Catalog::Find(const std::string& name) const {
  const std::lock_guard lock(state_mutex_);
  const auto found = collections_.find(name);
  if (found != collections_.end()) return found->second;
  const auto alias = aliases_.find(name);
  if (alias == aliases_.end()) return NoCollection(name);
  return Error(Code::kInvalidArgument, "'{}' is an alias of '{}': give the collection's own name",
               name, alias->second);
}

Result<CollectionPtr> Catalog::Resolve(const std::string& name) const {
  const std::lock_guard lock(state_mutex_);
  const auto alias = aliases_.find(name);
  const auto found = collections_.find(alias == aliases_.end() ? name : alias->second);
  if (found != collections_.end()) return found->second;
  return NoCollection(name);
}

std::vector<CollectionPtr> Catalog::Collections() const {
  const std::lock_guard lock(state_mutex_);
  std::vector<CollectionPtr> all;
  all.reserve(collections_.size());
  for (const auto& [name, collection] : collections_) all.push_back(collection);
  return all;
}

Status Catalog::CheckRoomFor(const Collection& collection) const {
  if (collections_.contains(collection.name)) {
    return Error(Code::kAlreadyExists, "the collection '{}' already exists", collection.name);
  }
  if (const auto alias = aliases_.find(collection.name); alias != aliases_.end()) {
    return Error(Code::kAlreadyExists, "'{}' already exists, as an alias of '{}'", alias->first,
                 alias->second);
  }
  std::size_t shards = collection.shards.size();
  for (const auto& [name, other] : collections_) shards += other->shards.size();
  if (shards <= kMaxClusterShards) return {};
  return Error(Code::kLimitExceeded, "the cluster would have {} shards, but the limit is {}",
               shards, kMaxClusterShards);
}

Status Catalog::CheckIdle(const std::string& name) const {
  for (const auto& entry : jobs_) {
    if (!IsRunning(entry) || entry.second.collection != name) continue;
    return Error(Code::kFailedPrecondition,
                 "the collection '{}' is busy with job {}: wait for it, or cancel it", name,
                 entry.first);
  }
  return {};
}

Status Catalog::Create(const Collection& collection) {
  const std::lock_guard lock(write_mutex_);
  RETURN_IF_ERROR(CheckRoomFor(collection));
  return Write({Put(collection)});
}

Status Catalog::Drop(const std::string& name) {
  const std::lock_guard lock(write_mutex_);
  ASSIGN_OR_RETURN(const CollectionPtr collection, Find(name));
  RETURN_IF_ERROR(CheckUnaliased(name));
  RETURN_IF_ERROR(CheckIdle(name));
  db::Changes changes;
  AddDrop(*collection, changes);
  return Write(changes);
}

std::vector<std::string> Catalog::AliasesOf(const std::string& collection) const {
  const std::lock_guard lock(state_mutex_);
  std::vector<std::string> aliases;
  for (auto it = aliased_.lower_bound({collection, ""});
       it != aliased_.end() && it->first == collection; ++it) {
    aliases.push_back(it->second);
  }
  return aliases;
}

Status Catalog::CheckUnaliased(const std::string& collection) const {
  const std::vector<std::string> aliases = AliasesOf(collection);
  if (aliases.empty()) return {};
  return Error(Code::kFailedPrecondition,
               "the collection '{}' has the alias '{}': drop or switch that first", collection,
               aliases[0]);
}

Result<std::string> Catalog::SetAlias(const std::string& alias, const std::string& collection) {
  const std::lock_guard lock(write_mutex_);
  if (collections_.contains(alias)) {
    return Error(Code::kAlreadyExists, "'{}' already exists, as a collection", alias);
  }
  ASSIGN_OR_RETURN(const CollectionPtr target, Find(collection));
  if (target->provisional) return StillImporting(*target);
  const auto old = aliases_.find(alias);
  if (old == aliases_.end() && aliases_.size() >= kMaxAliases) {
    return Error(Code::kLimitExceeded, "the cluster has its limit of {} aliases", kMaxAliases);
  }
  std::string previous = old == aliases_.end() ? "" : old->second;
  RETURN_IF_ERROR(Write(
      {db::Change::Put(AliasKey(alias), db::RecordWriter().U8(kVersion).Text(collection).Take())}));
  return previous;
}

Status Catalog::DropAlias(const std::string& alias) {
  const std::lock_guard lock(write_mutex_);
  if (!aliases_.contains(alias)) {
    return Error(Code::kNotFound, "there is no alias named {}", rpc::Quote(alias));
  }
  return Write({db::Change::Erase(AliasKey(alias))});
}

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

Result<Job> Catalog::StartJob(JobKind kind, const Collection& collection, std::uint64_t rows) {
  const std::lock_guard lock(write_mutex_);
  RETURN_IF_ERROR(CheckIdle(collection.name));
  if (static_cast<std::size_t>(std::ranges::count_if(jobs_, IsRunning)) >= kMaxRunningJobs) {
    return Error(Code::kOverloaded, "the cluster already runs its limit of {} jobs",
                 kMaxRunningJobs);
  }
  const auto existing = collections_.find(collection.name);
  const bool is_new = existing == collections_.end() && collection.provisional;
  if (!is_new &&
      (existing == collections_.end() || Encode(*existing->second) != Encode(collection))) {
    return Error(Code::kUnavailable, "the collection '{}' has just changed: try again",
                 collection.name);
  }
  Job job{.id = last_job_id_ + 1,
          .kind = kind,
          .collection = collection.name,
          .rows = rows,
          .started_at_ms = NowMs()};
  db::Changes changes = {PutCluster(cluster_id_, job.id), Put(job)};
  if (is_new) {
    RETURN_IF_ERROR(CheckRoomFor(collection));
    changes.push_back(Put(collection));
  }
  RETURN_IF_ERROR(Write(changes));
  return job;
}

db::Changes Catalog::EndJob(Job job) const {
  job.ended_at_ms = NowMs();
  db::Changes changes = {Put(job)};
  std::vector<std::pair<std::int64_t, std::int64_t>> ended;  // When, and which.
  for (const auto& entry : jobs_) {
    if (!IsRunning(entry)) ended.emplace_back(entry.second.ended_at_ms, entry.first);
  }
  if (ended.size() >= kMaxEndedJobs) {
    changes.push_back(db::Change::Erase(JobKey(std::ranges::min(ended).second)));
  }
  return changes;
}

Status Catalog::CommitJob(Job job, Collection result) {
  const std::lock_guard lock(write_mutex_);
  job.state = JobState::kSucceeded;
  result.provisional = false;
  db::Changes changes = EndJob(std::move(job));
  changes.push_back(Put(result));
  return Write(changes);
}

Status Catalog::FailJob(Job job, const Status& error) {
  const std::lock_guard lock(write_mutex_);
  ASSIGN_OR_RETURN(const CollectionPtr collection, Find(job.collection));
  job.state = error.code() == Code::kCancelled ? JobState::kCancelled : JobState::kFailed;
  job.error = error;
  db::Changes changes = EndJob(std::move(job));
  if (collection->provisional) {
    AddDrop(*collection, changes);
  } else {
    changes.push_back(Put(*collection));
  }
  return Write(changes);
}

Verdict Catalog::Judge(std::int64_t job_id, std::int64_t collection_id, bool prepared) const {
  const std::lock_guard lock(state_mutex_);
  if (const auto job = jobs_.find(job_id); job != jobs_.end() && IsRunning(*job)) {
    return Verdict::kKeep;
  }
  for (const auto& [name, collection] : collections_) {
    if (collection->id != collection_id || job_id > last_job_id_) continue;
    const bool committed = std::ranges::count(collection->shards, job_id, &Shard::generation) > 0;
    return committed ? Verdict::kCommit : Verdict::kRollBack;
  }
  // What is on disk and unknown here may be known to a newer copy of the catalog.
  return prepared ? Verdict::kKeep : Verdict::kRollBack;
}

std::map<std::int64_t, std::string> Catalog::NodeAddresses() const {
  const std::lock_guard lock(state_mutex_);
  return addresses_;
}

std::string Catalog::AddressOf(std::int64_t node_id) const {
  const std::lock_guard lock(state_mutex_);
  const auto found = addresses_.find(node_id);
  return found == addresses_.end() ? "" : found->second;
}

Status Catalog::PutNode(std::int64_t node_id, const std::string& address) {
  const std::lock_guard lock(write_mutex_);
  if (!addresses_.contains(node_id) && addresses_.size() >= kMaxNodes) {
    return Error(Code::kLimitExceeded, "the cluster has its limit of {} nodes", kMaxNodes);
  }
  return Write({db::Change::Put(db::RecordWriter().U8(kNodeKind).I64(node_id).Take(),
                                db::RecordWriter().U8(kVersion).Text(address).Take())});
}

std::vector<std::int64_t> Catalog::DropsOwedBy(std::int64_t node_id) const {
  const std::lock_guard lock(state_mutex_);
  std::vector<std::int64_t> collection_ids;
  for (auto it = owed_drops_.lower_bound({node_id, 0});
       it != owed_drops_.end() && it->first == node_id; ++it) {
    collection_ids.push_back(it->second);
  }
  return collection_ids;
}

Status Catalog::ClearDrops(std::int64_t node_id, const std::vector<std::int64_t>& collection_ids) {
  db::Changes changes;
  for (const std::int64_t collection_id : collection_ids) {
    changes.push_back(db::Change::Erase(OwedDropKey(node_id, collection_id)));
  }
  const std::lock_guard lock(write_mutex_);
  return Write(changes);
}

}  // namespace gorgeous::coordinator
