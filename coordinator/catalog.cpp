// Collections and their aliases. How records reach the store is in catalog_records.cpp, and jobs,
// nodes and drops are in catalog_jobs.cpp.

#include "coordinator/catalog.h"

#include <algorithm>

#include "common/process/random_id.h"
#include "common/rpc/quote.h"
#include "coordinator/catalog_keys.h"

namespace gorgeous::coordinator {
namespace {

Status NoCollection(const std::string& name) {
  return Error(Code::kNotFound, "there is no collection named {}", rpc::Quote(name));
}

// Those that `from` has and `to` lacks.
DropsByNode CopiesLost(const Collection& from, const Collection& to) {
  DropsByNode lost;
  for (std::uint32_t i = 0; i < from.shards.size(); ++i) {
    const std::int64_t generation = from.shards[i].generation;
    const bool same = i < to.shards.size() && to.shards[i].generation == generation;
    for (const Copy& copy : from.shards[i].copies) {
      if (same && to.shards[i].CopyOn(copy.node_id) != nullptr) continue;
      lost[copy.node_id].push_back({from.id, generation, i});
    }
  }
  return lost;
}

}  // namespace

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

Result<CollectionPtr> Catalog::Refresh(const Collection& collection) const {
  const std::lock_guard lock(state_mutex_);
  const auto found = collections_.find(collection.name);
  if (found != collections_.end() && found->second->id == collection.id) return found->second;
  return Error(Code::kNotFound, "the collection '{}' has been dropped", collection.name);
}

Status Catalog::CheckNameIsFree(const std::string& name) const {
  if (collections_.contains(name)) {
    return Error(Code::kAlreadyExists, "the collection '{}' already exists", name);
  }
  const auto alias = aliases_.find(name);
  if (alias == aliases_.end()) return {};
  return Error(Code::kAlreadyExists, "'{}' already exists, as an alias of '{}'", name,
               alias->second);
}

Status Catalog::CheckRoomFor(const Collection& collection) const {
  std::size_t shards = collection.shards.size();
  for (const auto& [name, other] : collections_) {
    if (name != collection.name) shards += other->shards.size();
  }
  if (shards <= kMaxClusterShards) return {};
  return Error(Code::kLimitExceeded, "the cluster would have {} shards, but the limit is {}",
               shards, kMaxClusterShards);
}

Status Catalog::Create(const Collection& collection) {
  const std::lock_guard lock(write_mutex_);
  RETURN_IF_ERROR(CheckNameIsFree(collection.name));
  RETURN_IF_ERROR(CheckRoomFor(collection));
  return Write({Put(collection)});
}

Status Catalog::AddEdit(const Collection& old, const CollectionEdit& edit,
                        db::Changes& changes) const {
  Collection edited = old;
  RETURN_IF_ERROR(edit(edited));
  RETURN_IF_ERROR(CheckRoomFor(edited));
  if (std::ranges::any_of(edited.shards,
                          [](const Shard& shard) { return shard.InSync().empty(); })) {
    return {Code::kFailedPrecondition, "a shard would be left with no replica in sync"};
  }
  for (const auto& [node_id, added] : CopiesLost(edited, old)) {
    for (const auto& [record, drops] : drops_) {
      const auto owed = drops.find(node_id);
      if (owed == drops.end() ||
          std::ranges::find_first_of(owed->second, added) == owed->second.end())
        continue;
      return Error(Code::kUnavailable, "node {} has yet to remove its old copy", FormatId(node_id));
    }
  }
  if (const DropsByNode lost = CopiesLost(old, edited); !lost.empty()) {
    changes.push_back(Put(RandomId(), lost));
  }
  db::Change put = Put(edited);
  if (put.value != records_.at(put.key)) changes.push_back(std::move(put));
  return {};
}

Status Catalog::Edit(const Collection& collection, const CollectionEdit& edit) {
  const std::lock_guard lock(write_mutex_);
  ASSIGN_OR_RETURN(const CollectionPtr old, Refresh(collection));
  db::Changes changes;
  RETURN_IF_ERROR(AddEdit(*old, edit, changes));
  return changes.empty() ? Status() : Write(changes);
}

Status Catalog::Confirm(const Collection& collection) {
  if (!has_doubt_) return {};
  const std::lock_guard lock(write_mutex_);
  return doubtful_.contains(CollectionKey(collection.name)) ? UndoDoubtful() : Status();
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
  RETURN_IF_ERROR(Write({PutAlias(alias, collection)}));
  return previous;
}

Status Catalog::DropAlias(const std::string& alias) {
  const std::lock_guard lock(write_mutex_);
  if (!aliases_.contains(alias)) {
    return Error(Code::kNotFound, "there is no alias named {}", rpc::Quote(alias));
  }
  return Write({db::Change::Erase(AliasKey(alias))});
}

}  // namespace gorgeous::coordinator
