#pragma once

#include <memory>

#include "common/process/data_folder.h"
#include "coordinator/server.h"

namespace gorgeous {
class Metrics;
}

namespace gorgeous::coordinator {

// One of the coordinators that share a catalog in etcd: a standby or the active one, in turns, on
// the same ports. `needs_catalog` is as for Election.
Result<std::unique_ptr<Server>> StartCandidate(const ServerOptions& options, DataFolder folder,
                                               bool needs_catalog);

void SampleRole(Metrics& metrics, bool active);

}  // namespace gorgeous::coordinator
