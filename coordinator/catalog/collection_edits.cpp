#include "coordinator/catalog/collection_edits.h"

#include <algorithm>

#include "common/process/random_id.h"
#include "common/rpc/quote.h"
#include "coordinator/catalog/record_codec.h"

namespace gorgeous::coordinator {
namespace {

// The replicas that `from` has and `to` lacks.
DeletionsByNode ReplicasOnlyIn(const Collection& from, const Collection& to) {
  DeletionsByNode missing;
  for (std::uint32_t i = 0; i < from.shards.size(); ++i) {
    const std::int64_t generation = from.shards[i].generation;
    const bool same = i < to.shards.size() && to.shards[i].generation == generation;
    for (const Replica& replica : from.shards[i].replicas) {
      if (same && to.shards[i].ReplicaOn(replica.node_id) != nullptr) continue;
      missing[replica.node_id].push_back({from.id, generation, i, replica.keep_beyond.has_value()});
    }
  }
  return missing;
}

// A job's commit withdraws the deletion of the generation that it has built, in the same write.
Status CheckNoneAwaitsDeletion(const ClusterView& view, const DeletionsByNode& replicas) {
  for (const auto& [node_id, added] : replicas) {
    for (const Deletion& replica : added) {
      const std::int64_t generation = replica.generation.value_or(0);
      if ((generation != 0 && view.IsBeingBuilt(generation)) ||
          !view.AwaitsDeletion(node_id, replica.collection_id, generation,
                               replica.shard.value_or(0))) {
        continue;
      }
      return Error(Code::kUnavailable, "node {} has yet to delete its old replica",
                   FormatId(node_id));
    }
  }
  return {};
}

Status CheckShardLimit(const ClusterView& view, const Collection& collection) {
  std::size_t shards = collection.shards.size();
  for (const auto& [name, other] : view.collections()) {
    if (name != collection.name) shards += other->shards.size();
  }
  if (shards <= kMaxClusterShards) return {};
  return Error(Code::kLimitExceeded, "the cluster would have {} shards, but the limit is {}",
               shards, kMaxClusterShards);
}

}  // namespace

Status CheckUnaliased(const ClusterView& view, const std::string& collection) {
  const std::vector<std::string> aliases = view.AliasesOf(collection);
  if (aliases.empty()) return {};
  return Error(Code::kFailedPrecondition,
               "the collection '{}' has the alias '{}': drop or switch that first", collection,
               aliases[0]);
}

Status CheckIdle(const ClusterView& view, const std::string& collection) {
  for (const auto& [id, job] : view.jobs()) {
    if (!job.running() || job.collection != collection) continue;
    return Error(Code::kFailedPrecondition, "{} is busy with job {}: wait for it, or cancel it",
                 collection.empty() ? "the cluster" : "the collection '" + collection + "'", id);
  }
  return {};
}

Status AddCreation(const ClusterView& view, const Collection& collection, CatalogEdit& edit) {
  if (view.collections().contains(collection.name)) {
    return Error(Code::kAlreadyExists, "the collection '{}' already exists", collection.name);
  }
  if (const auto alias = view.aliases().find(collection.name); alias != view.aliases().end()) {
    return Error(Code::kAlreadyExists, "'{}' already exists, as an alias of '{}'", collection.name,
                 alias->second);
  }
  RETURN_IF_ERROR(CheckShardLimit(view, collection));
  edit.PutCollection(collection);
  return {};
}

Status AddChange(const ClusterView& view, const Collection& old, const CollectionEdit& change,
                 CatalogEdit& edit) {
  Collection changed = old;
  RETURN_IF_ERROR(change(changed));
  RETURN_IF_ERROR(CheckShardLimit(view, changed));
  if (std::ranges::any_of(changed.shards,
                          [](const Shard& shard) { return shard.InSync().empty(); })) {
    return {Code::kFailedPrecondition, "a shard would be left with no replica in sync"};
  }
  RETURN_IF_ERROR(CheckNoneAwaitsDeletion(view, ReplicasOnlyIn(changed, old)));
  edit.AddDeletions(ReplicasOnlyIn(old, changed));
  if (Encode(changed) != Encode(old)) edit.PutCollection(changed);
  return {};
}

Status CreateCollection(Catalog& catalog, const Collection& collection) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    return AddCreation(view, collection, edit);
  });
}

Status EditCollection(Catalog& catalog, const Collection& collection,
                      const CollectionEdit& change) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    ASSIGN_OR_RETURN(const CollectionPtr old, view.Refresh(collection));
    return AddChange(view, *old, change, edit);
  });
}

Status ReplaceRouter(Catalog& catalog, const Collection& collection, std::int64_t router_id,
                     std::shared_ptr<const Router> router) {
  // Upgrading the catalog is a write of its own, which would erase the unused router.
  if (catalog.view()->cluster().feature_level < catalog.levels().oldest)
    return {Code::kFailedPrecondition, "the catalog is still that of an earlier release"};
  RETURN_IF_ERROR(catalog.PutRouter(router_id, router));
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) -> Status {
    ASSIGN_OR_RETURN(const CollectionPtr old, view.Refresh(collection));
    RETURN_IF_ERROR(CheckIdle(view, old->name));
    if (old->router_id != collection.router_id || old->partitioning != Partitioning::kSimilarity ||
        old->shards.size() != router->shards()) {
      return {Code::kFailedPrecondition, "the collection has changed meanwhile"};
    }
    const CollectionEdit replace = [&](Collection& edited) {
      edited.relocating = edited.placed_by_id();
      edited.router_id = router_id;
      edited.router = router;
      return Status();
    };
    return AddChange(view, *old, replace, edit);
  });
}

Status DropCollection(Catalog& catalog, const std::string& name) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    ASSIGN_OR_RETURN(const CollectionPtr collection, view.Find(name));
    RETURN_IF_ERROR(CheckUnaliased(view, name));
    RETURN_IF_ERROR(CheckIdle(view, name));
    edit.EraseCollection(*collection);
    return Status();
  });
}

Result<std::string> SetAlias(Catalog& catalog, const std::string& alias,
                             const std::string& collection) {
  std::string previous;
  RETURN_IF_ERROR(catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    if (view.collections().contains(alias)) {
      return Error(Code::kAlreadyExists, "'{}' already exists, as a collection", alias);
    }
    ASSIGN_OR_RETURN(const CollectionPtr target, view.Find(collection));
    RETURN_IF_ERROR(CheckNotProvisional(*target));
    if (const auto old = view.aliases().find(alias); old != view.aliases().end()) {
      previous = old->second;
    } else if (view.aliases().size() >= kMaxAliases) {
      return Error(Code::kLimitExceeded, "the cluster has its limit of {} aliases", kMaxAliases);
    }
    edit.PutAlias(alias, collection);
    return Status();
  }));
  return previous;
}

Status DropAlias(Catalog& catalog, const std::string& alias) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    if (!view.aliases().contains(alias)) {
      return Error(Code::kNotFound, "there is no alias named {}", rpc::Quote(alias));
    }
    edit.EraseAlias(alias);
    return Status();
  });
}

}  // namespace gorgeous::coordinator
