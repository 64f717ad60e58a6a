#pragma once

#include "common/http/router.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::coordinator {

class Service;

struct JsonSearch {
  api::SearchRequest request;
  bool is_batch = false;  // The reply is to be a list of results.
};

Result<JsonSearch> ParseJsonSearch(const http::Request& request);

// POST /v1/collections/NAME/search, which docs/http.md describes.
void AddSearchRoute(http::Router& router, Service& service);

}  // namespace gorgeous::coordinator
