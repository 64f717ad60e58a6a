#pragma once

#include <utility>

#include "thrift/client/channel.h"

// Helpers for client.cpp and client_points.cpp, which define Client's methods.
namespace gorgeous::client {

using Stub = Channel::Stub;

inline constexpr CallTraits kOnce{.repeatable = false};
inline constexpr CallTraits kRepeatable{.repeatable = true};

// The traits of a repeatable call whose request has a `timeout_ms`.
template <typename Request>
CallTraits RepeatableWithin(const Request& request, std::int32_t default_ms, std::int32_t most_ms) {
  CallTraits traits{.repeatable = true, .time = {.default_ms = default_ms, .most_ms = most_ms}};
  if (request.__isset.timeout_ms) traits.time.timeout_ms = request.timeout_ms;
  return traits;
}

template <typename Reply, typename Field>
Result<Field> Take(Result<Reply> reply, Field Reply::*field) {
  if (!reply.ok()) return reply.status();
  return std::move((*reply).*field);
}

}  // namespace gorgeous::client
