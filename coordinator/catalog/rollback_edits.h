#pragma once

#include <cstdint>
#include <vector>

#include "coordinator/catalog/collection_edits.h"

// The writes that follow when some server's folder is, or may be, from an earlier time. Each
// function may take several writes, and is safe to repeat after a failure.
namespace gorgeous::coordinator {

// For a catalog that `awaits_nodes`, once all of them have vouched for it.
Status ConfirmCopy(Catalog& catalog);

// For a node that has followed a branch of the catalog that was given up, and will set its data
// aside before it joins. Each of its replicas that is not the last in sync is made again from the
// others.
Status DiscardReplicasOn(Catalog& catalog, std::int64_t node_id);

// Files the deletion of those of `held`, each of which names one replica on the node, that the
// catalog does not have there. An old folder brings back replicas that were deleted long ago. Those
// of a collection that the catalog knows nothing of are set aside, in case it is the catalog that
// is wrong.
Status DeleteStrays(Catalog& catalog, std::int64_t node_id, const std::vector<Deletion>& held);

// Has the node set its replica aside, which must be out of sync, so that it can be made again.
Status SetReplicaAside(Catalog& catalog, const Collection& collection, std::uint32_t shard,
                       std::int64_t node_id);

// For a collection that is about to give up writes: the replicas that its moves and jobs have
// superseded may have those, so they are set aside instead of deleted.
Status KeepSupersededReplicas(Catalog& catalog, std::int64_t collection_id);

// EditCollection for a `change` that puts the node's replica back in service. The same write
// withdraws its pending deletion, if it has one, which may be all that is left of it in the
// catalog. Any replica that `change` removes is set aside.
Status ReinstateReplica(Catalog& catalog, const Collection& collection, std::uint32_t shard,
                        std::int64_t node_id, const CollectionEdit& change);

}  // namespace gorgeous::coordinator
