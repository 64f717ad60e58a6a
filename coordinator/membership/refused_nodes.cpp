#include "coordinator/membership/refused_nodes.h"

#include "common/process/random_id.h"
#include "coordinator/catalog/node_edits.h"
#include "coordinator/membership/membership.h"

namespace gorgeous::coordinator {

void RefusedNodes::ForgetSilent() const {
  const Clock::time_point oldest = environment_.Now() - Membership::kMaxSilence;
  std::erase_if(nodes_, [&](const auto& entry) { return entry.second.second < oldest; });
  any_ = !nodes_.empty();
}

void RefusedNodes::Note(RefusedNode node) {
  const MutexLock lock(mutex_);
  if (!nodes_.contains(node.id)) {
    ForgetSilent();
    if (nodes_.size() >= kMaxNodes) return;
  }
  const std::int64_t id = node.id;
  nodes_[id] = {std::move(node), environment_.Now()};
  any_ = true;
}

std::vector<RefusedNode> RefusedNodes::List() const {
  const MutexLock lock(mutex_);
  ForgetSilent();
  std::vector<RefusedNode> all;
  all.reserve(nodes_.size());
  for (const auto& [id, entry] : nodes_) all.push_back(entry.first);
  return all;
}

void RefusedNodes::Clear() {
  const MutexLock lock(mutex_);
  nodes_.clear();
  any_ = false;
}

Status RefusedNodes::CheckCatalogIsNotLost(const ClusterView& view) const {
  if (!view.nodes().empty() || !view.collections().empty()) return {};
  for (const RefusedNode& node : List()) {
    if (node.catalog == CatalogVersion()) continue;
    return Error(
        Code::kFailedPrecondition,
        "the coordinator's catalog is new and empty, but {} belongs to cluster {}. If that "
        "cluster's catalog is lost, start every node and run `gorgeous recover-catalog`",
        NodeName(node.id, node.address), FormatId(node.cluster_id));
  }
  return {};
}

}  // namespace gorgeous::coordinator
