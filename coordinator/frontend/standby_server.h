#pragma once

#include <memory>

#include "coordinator/frontend/server.h"

namespace gorgeous::coordinator {

// Holds a coordinator's ports while another is active. It serves health, metrics and a page, and
// answers all else with the error of `options.admit`, which must never succeed.
Result<std::unique_ptr<Server>> StartStandby(const PortOptions& options);

}  // namespace gorgeous::coordinator
