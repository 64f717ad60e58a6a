#pragma once

#include "common/process/worker_pool.h"
#include "common/rpc/service.h"
#include "coordinator/node_calls.h"

namespace gorgeous::coordinator {

// Serves checkServer. `pool` runs the checks of the catalog.
void AddServerCheck(rpc::Service& service, Catalog& catalog, NodeCalls& calls, WorkerPool& pool);

}  // namespace gorgeous::coordinator
