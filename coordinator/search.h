#pragma once

#include "common/rpc/caller.h"
#include "common/rpc/service.h"
#include "coordinator/catalog.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::coordinator {

// Checks a search, sends one request to each node that it needs, and returns. The merged answer
// goes to `call` when the last has replied. Call it on an event loop: all of it stays on that one.
void Search(const Catalog& catalog, rpc::Caller& caller, api::SearchRequest request,
            const rpc::Call& call);

}  // namespace gorgeous::coordinator
