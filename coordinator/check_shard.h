#pragma once

#include "common/rpc/caller.h"
#include "common/rpc/service.h"
#include "coordinator/catalog.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::coordinator {

// Has a shard's node verify it against the catalog. Returns an error, or sees to it that `call` is
// answered. Never blocks.
Status CheckShard(const Catalog& catalog, rpc::Caller& caller,
                  const api::CheckShardRequest& request, const rpc::Call& call);

}  // namespace gorgeous::coordinator
