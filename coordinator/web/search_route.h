#pragma once

#include "common/http/router.h"
#include "coordinator/search.h"

namespace gorgeous::coordinator {

// POST /v1/collections/NAME/search, which docs/http.md describes.
void AddSearchRoute(http::Router& router, Searcher& searcher);

}  // namespace gorgeous::coordinator
