#include "coordinator/membership/catalog_recovery.h"

#include <algorithm>
#include <set>

#include "common/base/folder.h"
#include "coordinator/membership/node_client.h"
#include "coordinator/membership/node_messages.h"

namespace gorgeous::coordinator {
namespace {

Result<RefusedNode> ChooseSource(const std::vector<RefusedNode>& nodes,
                                 const std::optional<std::string>& from_node) {
  if (nodes.empty()) {
    return Status(Code::kUnavailable,
                  "no node is trying to join: start the nodes, and point them at this coordinator");
  }
  if (from_node) {
    NodeStates named;
    for (const RefusedNode& node : nodes) named[node.id] = {node.id, node.address};
    ASSIGN_OR_RETURN(const std::int64_t id, FindNode(named, *from_node));
    return *std::ranges::find(nodes, id, &RefusedNode::id);
  }
  const RefusedNode latest =
      std::ranges::max(nodes, {}, [](const RefusedNode& node) { return node.catalog.revision; });
  for (const RefusedNode& node : nodes) {
    if (node.cluster_id == latest.cluster_id) continue;
    return Error(
        Code::kFailedPrecondition,
        "{} and {} belong to different clusters: name a node of the one to recover, with --from",
        NodeName(node.id, node.address), NodeName(latest.id, latest.address));
  }
  return latest;
}

Status Diverged(const ClusterView& own, const RefusedNode& a, const RefusedNode& b) {
  const bool a_is_own = own.LineageOf(a.catalog) == Lineage::kAncestor;
  const std::string ours = a_is_own ? NodeName(a.id, a.address) : NodeName(b.id, b.address);
  const std::string theirs = a_is_own ? NodeName(b.id, b.address) : NodeName(a.id, a.address);
  std::string advice;
  if (a_is_own || own.LineageOf(b.catalog) == Lineage::kAncestor) {
    advice =
        ". The first has followed this coordinator, and the second another run of it. So name the "
        "second if "
        "this coordinator's data was put back, and the first if the second was pointed at a copy";
  }
  return Error(Code::kFailedPrecondition,
               "the catalogs of {} and {} each have changes that the other lacks: name the node "
               "whose catalog is "
               "to stay with --from, and the other sets its data aside{}",
               ours, theirs, advice);
}

Task<Status> ReadAll(const Cluster& cluster, const RefusedNode& node, bool of_pieces,
                     Records& records) {
  internal::ReadCatalogRequest request;
  request.of_pieces = of_pieces;
  while (true) {
    CO_ASSIGN_OR_RETURN(internal::ReadCatalogReply page,
                        co_await cluster.nodes.ReadCatalog(node.id, node.address, request));
    if (FromWire(page.version) != node.catalog) {
      co_return Status(Code::kUnavailable, "it has just changed: try again");
    }
    if (page.records.empty()) co_return Status();
    request.__set_after(page.records.rbegin()->first);
    records.merge(page.records);
  }
}

Task<Result<CatalogCopy>> ReadCopy(const Cluster& cluster, const RefusedNode& node,
                                   RouterDecoder decode_router) {
  if (node.catalog == CatalogVersion()) {
    co_return Status(Code::kFailedPrecondition, "there is none: restore a backup instead");
  }
  Records records;
  CO_RETURN_IF_ERROR(co_await ReadAll(cluster, node, false, records));
  CO_RETURN_IF_ERROR(co_await ReadAll(cluster, node, true, records));
  CO_ASSIGN_OR_RETURN(CatalogCopy copy, CatalogCopy::Decode(std::move(records), decode_router));
  if (copy.view->version() != node.catalog || copy.view->cluster().id != node.cluster_id) {
    co_return Status(Code::kCorruption, "its records are not those of its version");
  }
  CO_RETURN_IF_ERROR(
      CheckCanOpen("it", copy.view->cluster().feature_level, cluster.catalog.levels()));
  co_return copy;
}

}  // namespace

Task<Result<RecoveryPlan>> PlanRecovery(const Cluster& cluster, std::vector<RefusedNode> nodes,
                                        const std::optional<std::string>& from_node,
                                        RouterDecoder decode_router) {
  RecoveryPlan plan;
  CO_ASSIGN_OR_RETURN(plan.source, ChooseSource(nodes, from_node));
  const RefusedNode& source = plan.source;
  std::erase_if(nodes,
                [&](const RefusedNode& node) { return node.cluster_id != source.cluster_id; });

  const ClusterViewPtr own = cluster.catalog.view();
  const bool is_own_cluster = own->cluster().id == source.cluster_id;
  if (!is_own_cluster && !own->collections().empty()) {
    co_return Error(Code::kFailedPrecondition, "{} belongs to another cluster than this catalog",
                    NodeName(source.id, source.address));
  }
  const bool own_has_it = is_own_cluster && source.catalog != CatalogVersion() &&
                          own->LineageOf(source.catalog) == Lineage::kAncestor;
  if (!own_has_it) {
    Result<CatalogCopy> copy = co_await ReadCopy(cluster, source, decode_router);
    CO_RETURN_IF_ERROR(
        copy.status().In("the copy of the catalog on " + NodeName(source.id, source.address)));
    plan.copy = *std::move(copy);
  }
  const ClusterView& chosen = plan.copy ? *plan.copy->view : *own;

  std::set<std::int64_t> missing;
  for (const auto& entry : chosen.nodes()) missing.insert(entry.first);
  for (const auto& entry : own->nodes()) {
    if (is_own_cluster) missing.insert(entry.first);
  }
  for (const RefusedNode& node : nodes) {
    missing.erase(node.id);
    plan.highest_term = std::max(plan.highest_term, node.highest_term);
    const Lineage lineage = chosen.LineageOf(node.catalog);
    if (lineage != Lineage::kAncestor) plan.abandoned_nodes.push_back(node.id);
    // That another coordinator's operator has given this node's changes up does not settle it here.
    const bool is_settled =
        lineage == Lineage::kAncestor || (lineage == Lineage::kAbandoned && !plan.copy);
    if (is_settled || from_node) continue;
    co_return Diverged(*own, source, node);
  }
  plan.missing_nodes.assign(missing.begin(), missing.end());
  co_return plan;
}

Status SaveCatalog(const Catalog& catalog, const std::string& directory) {
  RETURN_IF_ERROR(MakeFolder(directory));
  ASSIGN_OR_RETURN(const std::unique_ptr<CatalogStore> store, OpenLocalCatalogStore(directory));
  const CatalogUpdate all = catalog.feed().Since({});
  db::Changes puts;
  for (const auto& [key, piece] : all.pieces) puts.push_back(db::Change::Put(key, *piece));
  for (const auto& [key, value] : all.records) puts.push_back(db::Change::Put(key, value));
  return WriteInBatches(puts, [&](const db::Changes& batch) { return store->Write(batch); });
}

}  // namespace gorgeous::coordinator
