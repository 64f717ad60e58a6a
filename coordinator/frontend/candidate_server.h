#pragma once

#include <memory>

#include "common/process/data_folder.h"
#include "coordinator/frontend/server.h"

namespace gorgeous::coordinator {

// Starts one of several coordinators on etcd. `needs_catalog` is as in Candidate::Start.
Result<std::unique_ptr<Server>> StartCandidate(const ServerOptions& options, DataFolder folder,
                                               bool needs_catalog);

}  // namespace gorgeous::coordinator
