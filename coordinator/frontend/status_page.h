#pragma once

#include "common/http/router.h"

namespace gorgeous::coordinator {

struct Components;

// Serves the status page (web/), and GET /v1/overview, which the page polls for what it draws.
// `parts` outlives the router.
void AddStatusPage(http::Router& router, const Components& parts);

}  // namespace gorgeous::coordinator
