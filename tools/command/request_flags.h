#pragma once

#include <cstdint>
#include <string>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"
#include "thrift/api_limits.h"
#include "tools/command/flags.h"

// The flags that many kinds of request share.
namespace gorgeous::command {

// Makes the filter from --filter, --param and --params, and checks that it parses. Without --filter
// its expression is empty.
Result<api::Filter> FilterFromFlags();

Result<std::int32_t> TimeoutFromFlag(std::int32_t most_ms);

// Makes a request with its collection set, and its `timeout_ms` if --timeout was given.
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

// Like RequestFromFlags, and also sets the filter if --filter was given.
template <typename Request>
Result<Request> FilteredRequestFromFlags(const std::string& collection,
                                         std::int32_t most_ms = kMaxPointsTimeoutMs) {
  ASSIGN_OR_RETURN(Request request, RequestFromFlags<Request>(collection, most_ms));
  ASSIGN_OR_RETURN(const api::Filter filter, FilterFromFlags());
  if (Given("filter")) request.__set_filter(filter);
  return request;
}

}  // namespace gorgeous::command
