#pragma once

#include <cstdint>
#include <string>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"
#include "thrift/api_limits.h"
#include "tools/command/flags.h"

// The flags that many kinds of request share.
namespace gorgeous::command {

// --filter with --param and --params, checked. Without --filter its expression is empty.
Result<api::Filter> FilterFromFlags();

Result<std::int32_t> TimeoutFromFlag(std::int32_t most_ms);

// Sets the collection and, if --timeout was given, `timeout_ms`.
template <typename Request>
Result<Request> RequestFromFlags(const std::string& collection,
                                 std::int32_t most_ms = kMaxPointsTimeoutMs) {
  Request request;
  request.collection = collection;
  if (Given("timeout")) {
    ASSIGN_OR_RETURN(const std::int32_t timeout_ms, TimeoutFromFlag(most_ms));
    request.__set_timeout_ms(timeout_ms);
  }
  return request;
}

// Sets the filter too, if there is one.
template <typename Request>
Result<Request> FilteredRequestFromFlags(const std::string& collection,
                                         std::int32_t most_ms = kMaxPointsTimeoutMs) {
  ASSIGN_OR_RETURN(Request request, RequestFromFlags<Request>(collection, most_ms));
  ASSIGN_OR_RETURN(const api::Filter filter, FilterFromFlags());
  if (Given("filter")) request.__set_filter(filter);
  return request;
}

}  // namespace gorgeous::command
