#include "coordinator/catalog/node_edits.h"

#include <algorithm>
#include <set>
#include <tuple>

#include "common/process/random_id.h"

namespace gorgeous::coordinator {
namespace {

// The most that one deletion takes in its record, key included.
constexpr std::size_t kStoredBytesPerDeletion = 48;
// Each write also has the cluster's record.
constexpr std::size_t kMaxRecordsPerBatch = CatalogStore::kMaxChanges - 1;

std::size_t StoredBytes(const DeletionsByNode& by_node) {
  std::size_t deletions = 0;
  for (const auto& entry : by_node) deletions += entry.second.size();
  return deletions * kStoredBytesPerDeletion;
}

using ReplicaName =
    std::tuple<std::int64_t, std::optional<std::int64_t>, std::optional<std::uint32_t>>;

ReplicaName NameOf(const Deletion& deletion) {
  return {deletion.collection_id, deletion.generation, deletion.shard};
}

std::set<ReplicaName> ReplicasToSetAside(const ClusterView& view, std::int64_t node_id) {
  std::set<ReplicaName> names;
  for (const auto& [number, by_node] : view.deletions()) {
    const auto own = by_node->find(node_id);
    if (own == by_node->end()) continue;
    for (const Deletion& deletion : own->second) {
      if (deletion.set_aside) names.insert(NameOf(deletion));
    }
  }
  return names;
}

}  // namespace

std::int32_t WorkingFeatureLevel(const Catalog& catalog, const ClusterView& view) {
  return std::max(view.cluster().feature_level, catalog.levels().oldest);
}

Status RegisterNode(Catalog& catalog, std::int64_t node_id, std::int64_t run_id,
                    const std::string& address, const FeatureLevels& levels) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    RETURN_IF_ERROR(CheckCanJoin(levels, WorkingFeatureLevel(catalog, view)));
    const auto known = view.nodes().find(node_id);
    const bool is_new = known == view.nodes().end();
    if (is_new && view.nodes().size() >= kMaxNodes) {
      return Error(Code::kLimitExceeded, "the cluster has its limit of {} nodes", kMaxNodes);
    }
    edit.PutNode(node_id, {.address = address,
                           .drained = !is_new && known->second.drained,
                           .feature_level = levels.newest,
                           .run_id = run_id,
                           .registration = edit.environment().RandomId()});
    return Status();
  });
}

Status SetDrained(Catalog& catalog, std::int64_t node_id, bool drained) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    const auto known = view.nodes().find(node_id);
    if (known == view.nodes().end()) {
      return Error(Code::kNotFound, "there is no node {}", FormatId(node_id));
    }
    NodeRecord node = known->second;
    node.drained = drained;
    edit.PutNode(node_id, node);
    return Status();
  });
}

Status ForgetNode(Catalog& catalog, std::int64_t node_id) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    for (const auto& [name, collection] : view.collections()) {
      for (const Shard& shard : collection->shards) {
        if (shard.ReplicaOn(node_id) != nullptr) return Status();
      }
    }
    if (!view.BuildsOn(node_id)) edit.EraseNode(node_id);
    return Status();
  });
}

Status RaiseFeatureLevel(Catalog& catalog) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    if (view.nodes().empty()) return Status();  // The first to come may be of an older version.
    std::int32_t level = std::min(catalog.levels().newest, catalog.store_info().feature_level);
    for (const auto& [id, node] : view.nodes()) level = std::min(level, node.feature_level);
    if (level <= view.cluster().feature_level) return Status();
    ClusterRecord cluster = view.cluster();
    cluster.feature_level = level;
    edit.PutCluster(cluster);
    return Status();
  });
}

DeletionBatch DueDeletions(const ClusterView& view, std::int64_t node_id,
                           const std::function<bool(const Deletion&)>& is_held) {
  DeletionBatch batch;
  std::size_t bytes = 0;
  for (const auto& [number, by_node] : view.deletions()) {
    const auto own = by_node->find(node_id);
    if (own == by_node->end() || view.IsBeingBuilt(number)) continue;
    if (is_held && std::ranges::any_of(own->second, is_held)) continue;
    bytes += StoredBytes(*by_node);
    if (batch.records.size() == kMaxRecordsPerBatch || bytes > CatalogStore::kMaxWriteBytes) {
      break;
    }
    batch.records.push_back(number);
    batch.deletions.insert(batch.deletions.end(), own->second.begin(), own->second.end());
  }
  // One replica can have two pending deletions, as when a job supersedes it while it waits to be
  // set aside. Whichever the node carries out first must keep the data.
  const std::set<ReplicaName> kept = ReplicasToSetAside(view, node_id);
  for (Deletion& deletion : batch.deletions) deletion.set_aside |= kept.contains(NameOf(deletion));
  return batch;
}

Status ClearDeletions(Catalog& catalog, std::int64_t node_id,
                      const std::vector<std::int64_t>& records) {
  return catalog.Update([&](const ClusterView& view, CatalogEdit& edit) {
    for (const std::int64_t number : records) {
      const auto found = view.deletions().find(number);
      if (found == view.deletions().end()) continue;
      DeletionsByNode rest = *found->second;
      rest.erase(node_id);
      edit.PutDeletions(number, rest);
    }
    return Status();
  });
}

}  // namespace gorgeous::coordinator
