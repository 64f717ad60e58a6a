#pragma once

#include <algorithm>
#include <utility>

#include "thrift/client/channel.h"

// Helpers for client.cpp and client_points.cpp, which define Client's methods.
namespace gorgeous::client {

using Stub = Channel::Stub;

inline constexpr CallTraits kOnce{.repeatable = false};
inline constexpr CallTraits kRepeatable{.repeatable = true};

// The traits of a repeatable call whose request has a `timeout_ms`.
template <typename Request>
CallTraits RepeatableWithin(const Request& request, std::int32_t default_ms) {
  const std::int32_t time_ms = request.__isset.timeout_ms ? request.timeout_ms : default_ms;
  return {.repeatable = true, .server_time = std::chrono::milliseconds(std::max(time_ms, 0))};
}

template <typename Reply, typename Field>
Result<Field> Take(Result<Reply> reply, Field Reply::*field) {
  if (!reply.ok()) return reply.status();
  return std::move((*reply).*field);
}

}  // namespace gorgeous::client
