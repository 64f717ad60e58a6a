#include "coordinator/catalog/cluster_view.h"

#include <algorithm>

#include "common/rpc/quote.h"
#include "coordinator/catalog/record_codec.h"
#include "coordinator/catalog/router_store.h"

namespace gorgeous::coordinator {
namespace {

Status NoCollection(const std::string& name) {
  return Error(Code::kNotFound, "there is no collection named {}", rpc::Quote(name));
}

}  // namespace

Result<CollectionPtr> ClusterView::Find(const std::string& name) const {
  const auto found = collections_->find(name);
  if (found != collections_->end()) return found->second;
  const auto alias = aliases().find(name);
  if (alias == aliases().end()) return NoCollection(name);
  return Error(Code::kInvalidArgument, "'{}' is an alias of '{}': give the collection's own name",
               name, alias->second);
}

Result<CollectionPtr> ClusterView::Resolve(const std::string& name) const {
  const auto alias = aliases().find(name);
  const auto found = collections_->find(alias == aliases().end() ? name : alias->second);
  if (found != collections_->end()) return found->second;
  return NoCollection(name);
}

Result<CollectionPtr> ClusterView::Refresh(const Collection& collection) const {
  const auto found = collections_->find(collection.name);
  if (found != collections_->end() && found->second->id == collection.id) return found->second;
  return Error(Code::kNotFound, "the collection '{}' has been dropped", collection.name);
}

CollectionPtr ClusterView::FindById(std::int64_t id) const {
  for (const auto& [name, collection] : *collections_) {
    if (collection->id == id) return collection;
  }
  return nullptr;
}

bool ClusterView::IsAtRest(const Collection& collection) const {
  const std::vector<CatalogVersion>& ends = history_->ends;
  const std::int64_t earlier = ends.empty() ? 0 : ends.back().revision;
  return collection.placed_by_id() ||
         (collection.at_rest_since > earlier &&
          std::ranges::none_of(collection.shards, &Shard::may_hold_duplicates));
}

std::vector<CollectionPtr> ClusterView::Collections() const {
  std::vector<CollectionPtr> all;
  all.reserve(collections_->size());
  for (const auto& [name, collection] : *collections_) all.push_back(collection);
  return all;
}

std::vector<std::string> ClusterView::AliasesOf(const std::string& collection) const {
  std::vector<std::string> found;
  const auto& pairs = aliases_->by_collection;
  for (auto it = pairs.lower_bound({collection, ""}); it != pairs.end() && it->first == collection;
       ++it) {
    found.push_back(it->second);
  }
  return found;
}

Result<Job> ClusterView::FindJob(std::int64_t id) const {
  const auto found = jobs_->find(id);
  if (found != jobs_->end()) return found->second;
  return Error(Code::kNotFound, "there is no job {}", id);
}

bool ClusterView::IsBeingBuilt(std::int64_t generation) const {
  return std::ranges::any_of(*jobs_, [&](const auto& entry) {
    return entry.second.running() && entry.second.generation == generation;
  });
}

bool ClusterView::BuildsOn(std::int64_t node_id) const {
  return std::ranges::any_of(*deletions_, [&](const auto& record) {
    return record.second->contains(node_id) && IsBeingBuilt(record.first);
  });
}

bool ClusterView::AwaitsDeletion(std::int64_t node_id, std::int64_t collection_id,
                                 std::int64_t generation, std::uint32_t shard) const {
  for (const auto& [number, by_node] : *deletions_) {
    const auto pending = by_node->find(node_id);
    if (pending == by_node->end()) continue;
    for (const Deletion& deletion : pending->second) {
      if (deletion.Covers(collection_id, generation, shard)) return true;
    }
  }
  return false;
}

const std::string& ClusterView::AddressOf(std::int64_t node_id) const {
  static const std::string none;
  const auto found = nodes_->find(node_id);
  return found == nodes_->end() ? none : found->second.address;
}

template <typename Table>
Table& ClusterView::Builder::Edit(Shared<Table>& table) {
  if (!own_tables_.contains(table.get())) {
    table = std::make_shared<Table>(*table);
    own_tables_.insert(table.get());
  }
  // It was made above as a mutable object, and no reader has seen it yet.
  return const_cast<Table&>(*table);
}

Status ClusterView::Builder::PutCollection(std::string_view name, std::string_view value) {
  ASSIGN_OR_RETURN(Collection collection, DecodeCollection(value));
  if (collection.name != name) return {Code::kCorruption, "it holds another collection"};
  if (collection.router_id != 0) {
    collection.router = routers_.Find(collection.router_id);
    if (!collection.router || collection.router->shards() != collection.shards.size() ||
        collection.router->dimension() != collection.space.dimension) {
      return {Code::kCorruption, "its centroids are missing, damaged, or of a later version"};
    }
  }
  collection.revision = view_.cluster_.revision;  // The cluster's record always comes first.
  Edit(view_.collections_)[std::string(name)] = std::make_shared<Collection>(std::move(collection));
  return {};
}

void ClusterView::Builder::EraseAlias(const std::string& alias) {
  Aliases& aliases = Edit(view_.aliases_);
  const auto old = aliases.targets.extract(alias);
  if (!old.empty()) aliases.by_collection.erase({old.mapped(), alias});
}

Status ClusterView::Builder::Put(std::string_view key, std::string_view value) {
  switch (KindOfKey(key)) {
    case RecordKind::kCluster: {
      if (key != RecordKey(RecordKind::kCluster)) break;
      ASSIGN_OR_RETURN(view_.cluster_, DecodeCluster(value));
      return {};
    }
    case RecordKind::kHistory: {
      if (key != RecordKey(RecordKind::kHistory)) break;
      ASSIGN_OR_RETURN(Edit(view_.history_), DecodeHistory(value));
      return {};
    }
    case RecordKind::kCollection:
      return PutCollection(key.substr(1), value);
    case RecordKind::kAlias: {
      ASSIGN_OR_RETURN(const std::string collection, DecodeAlias(value));
      const std::string alias(key.substr(1));
      EraseAlias(alias);
      Aliases& aliases = Edit(view_.aliases_);
      aliases.targets[alias] = collection;
      aliases.by_collection.emplace(collection, alias);
      return {};
    }
    case RecordKind::kJob: {
      ASSIGN_OR_RETURN(const Job job, DecodeJob(value));
      Edit(view_.jobs_)[job.id] = job;
      return {};
    }
    case RecordKind::kNode: {
      ASSIGN_OR_RETURN(const std::int64_t node_id, NumberInKey(key));
      ASSIGN_OR_RETURN(Edit(view_.nodes_)[node_id], DecodeNode(value));
      return {};
    }
    case RecordKind::kDeletions: {
      ASSIGN_OR_RETURN(const std::int64_t number, NumberInKey(key));
      ASSIGN_OR_RETURN(DeletionsByNode by_node, DecodeDeletions(value));
      Edit(view_.deletions_)[number] = std::make_shared<DeletionsByNode>(std::move(by_node));
      return {};
    }
    default:
      break;
  }
  return {Code::kCorruption, "it is of an unknown kind"};
}

Status ClusterView::Builder::Erase(std::string_view key) {
  const RecordKind kind = KindOfKey(key);
  if (kind == RecordKind::kCollection) {
    Edit(view_.collections_).erase(std::string(key.substr(1)));
  } else if (kind == RecordKind::kAlias) {
    EraseAlias(std::string(key.substr(1)));
  } else {
    ASSIGN_OR_RETURN(const std::int64_t number, NumberInKey(key));
    if (kind == RecordKind::kJob) Edit(view_.jobs_).erase(number);
    if (kind == RecordKind::kNode) Edit(view_.nodes_).erase(number);
    if (kind == RecordKind::kDeletions) Edit(view_.deletions_).erase(number);
  }
  return {};
}

}  // namespace gorgeous::coordinator
