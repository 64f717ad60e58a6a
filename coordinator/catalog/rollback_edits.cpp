#include "coordinator/catalog/rollback_edits.h"

#include <algorithm>

namespace gorgeous::coordinator {
namespace {

bool IsPlaced(const Collection* collection, std::int64_t node_id, const Deletion& replica) {
  const std::uint32_t shard = replica.shard.value_or(0);
  return collection != nullptr && shard < collection->shards.size() &&
         collection->shards[shard].generation == replica.generation &&
         collection->shards[shard].ReplicaOn(node_id) != nullptr;
}

}  // namespace

Status ConfirmCopy(Catalog& catalog) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    ClusterRecord cluster = view.cluster();
    if (std::exchange(cluster.awaits_nodes, false)) edit.PutCluster(cluster);
    return Status();
  });
}

Status DiscardReplicasOn(Catalog& catalog, std::int64_t node_id) {
  for (const CollectionPtr& collection : catalog.view()->Collections()) {
    RETURN_IF_ERROR(catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
      ASSIGN_OR_RETURN(const CollectionPtr old, view.Refresh(*collection));
      DeletionsByNode discarded;
      const auto discard = [&](Collection& edited) {
        for (const std::uint32_t number : edited.AllShards()) {
          Shard& shard = edited.shards[number];
          Replica* replica = shard.ReplicaOn(node_id);
          if (replica == nullptr || shard.InSync() == std::vector{node_id}) continue;
          replica->in_sync = false;
          if (view.AwaitsDeletion(node_id, edited.id, shard.generation, number)) continue;
          discarded[node_id].push_back({edited.id, shard.generation, number});
        }
        return Status();
      };
      RETURN_IF_ERROR(AddChange(view, *old, discard, edit));
      edit.AddDeletions(discarded);
      return Status();
    }));
  }
  return {};
}

Status DeleteStrays(Catalog& catalog, std::int64_t node_id, const std::vector<Deletion>& held) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    std::map<std::int64_t, const Collection*> by_id;
    for (const auto& [name, collection] : view.collections()) by_id[collection->id] = &*collection;
    DeletionsByNode strays;
    for (const Deletion& replica : held) {
      if (IsPlaced(by_id[replica.collection_id], node_id, replica) ||
          view.AwaitsDeletion(node_id, replica.collection_id, replica.generation.value_or(0),
                              replica.shard.value_or(0))) {
        continue;
      }
      strays[node_id].emplace_back(replica).set_aside = by_id[replica.collection_id] == nullptr;
      if (strays[node_id].size() == kMaxClusterShards) break;  // As many as fit one write.
    }
    edit.AddDeletions(strays);
    return Status();
  });
}

Status SetReplicaAside(Catalog& catalog, const Collection& collection, std::uint32_t shard,
                       std::int64_t node_id) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) -> Status {
    ASSIGN_OR_RETURN(const CollectionPtr old, view.Refresh(collection));
    const Deletion replica{collection.id, collection.shards[shard].generation, shard, true};
    if (!IsPlaced(old.get(), node_id, replica) || old->shards[shard].ReplicaOn(node_id)->in_sync) {
      return {Code::kCancelled, "the shard's replicas have changed"};
    }
    edit.AddDeletions({{node_id, {replica}}});
    const auto forget = [&](Collection& edited) {
      edited.shards[shard].ReplicaOn(node_id)->keep_beyond.reset();
      return Status();
    };
    return AddChange(view, *old, forget, edit);
  });
}

Status KeepSupersededReplicas(Catalog& catalog, std::int64_t collection_id) {
  const ClusterViewPtr before = catalog.view();
  for (const auto& record : before->deletions()) {
    RETURN_IF_ERROR(catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
      const auto found = view.deletions().find(record.first);
      if (found == view.deletions().end()) return Status();
      DeletionsByNode by_node = *found->second;
      for (auto& [node_id, deletions] : by_node) {
        for (Deletion& deletion : deletions) {
          deletion.set_aside |= deletion.collection_id == collection_id && deletion.shard;
        }
      }
      if (by_node != *found->second) edit.PutDeletions(record.first, by_node);
      return Status();
    }));
  }
  return {};
}

Status ReinstateReplica(Catalog& catalog, const Collection& collection, std::uint32_t shard,
                        std::int64_t node_id, const CollectionEdit& change) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    ASSIGN_OR_RETURN(const CollectionPtr old, view.Refresh(collection));
    const auto hits = [&](const Deletion& deletion) {
      return deletion.shard && deletion.Covers(old->id, old->shards[shard].generation, shard);
    };
    for (const auto& [number, by_node] : view.deletions()) {
      if (!by_node->contains(node_id) || std::ranges::none_of(by_node->at(node_id), hits)) continue;
      DeletionsByNode rest = *by_node;
      std::erase_if(rest[node_id], hits);
      if (rest[node_id].empty()) rest.erase(node_id);
      edit.PutDeletions(number, rest);
    }
    Collection before = *old;
    std::vector<Replica>& replicas = before.shards[shard].replicas;
    if (before.shards[shard].ReplicaOn(node_id) == nullptr) replicas.push_back({node_id, false});
    for (Replica& replica : replicas)
      replica.keep_beyond = replica.keep_beyond.value_or(Watermark::Highest());
    return AddChange(view, before, change, edit);
  });
}

}  // namespace gorgeous::coordinator
