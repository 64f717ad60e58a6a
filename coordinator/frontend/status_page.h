#pragma once

#include "common/http/router.h"
#include "coordinator/frontend/thrift_frontend.h"

namespace gorgeous::coordinator {

// Serves the status page (web/), and GET /v1/overview, which the page polls for what it draws.
// A standby's page only names the active coordinator.
void AddStatusPage(http::Router& router, const FindActive& active);

}  // namespace gorgeous::coordinator
