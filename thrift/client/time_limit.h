#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

#include "common/base/clock.h"

namespace gorgeous::client {

// What a request says of its own time.
struct RequestTime {
  // The caller's timeout for this one request.
  std::optional<std::int32_t> timeout_ms;
  // For a request that has a `timeout_ms` field: the server's default, and its limit.
  std::int32_t default_ms = 0;
  std::int32_t most_ms = 0;
  // How long the request asks the server to wait before it replies, as with `wait_ms`.
  std::chrono::milliseconds wait{0};
  // For one of several requests that share a timeout.
  Clock::time_point not_after = Clock::time_point::max();
};

// The time that one request has, over all its tries, counted from when this is made.
class TimeLimit {
 public:
  // `call_timeout` is as in ClientOptions.
  TimeLimit(const RequestTime& request, std::chrono::milliseconds call_timeout);

  Clock::time_point end() const { return end_; }

  // The `timeout_ms` to send now, or nothing to leave the request as it is. It is a little under
  // the time that is left, so that the server's own error, or a partial result, arrives in time.
  std::optional<std::int32_t> ServerTimeoutMs() const;

 private:
  RequestTime request_;
  Clock::time_point end_;
};

}  // namespace gorgeous::client
