#include "thrift/client/time_limit.h"

#include <algorithm>

namespace gorgeous::client {
namespace {

// Without any timeout, a request has this long on top of the server's default.
constexpr std::chrono::seconds kDefaultReplyTime{60};
// A tenth of the time that is left is kept for the reply, but no more than this.
constexpr std::int64_t kMostReplyMarginMs = 500;

// A timeout that is out of range is sent as it is, for the server to refuse.
bool IsOutOfRange(const RequestTime& request) {
  return request.timeout_ms && (*request.timeout_ms < 1 ||
                                (request.most_ms > 0 && *request.timeout_ms > request.most_ms));
}

}  // namespace

TimeLimit::TimeLimit(const RequestTime& request, std::chrono::milliseconds call_timeout)
    : request_(request) {
  using std::chrono::milliseconds;
  milliseconds allowed = milliseconds(request.default_ms) + kDefaultReplyTime;
  if (call_timeout.count() > 0) allowed = call_timeout;
  if (request.timeout_ms && !IsOutOfRange(request)) allowed = milliseconds(*request.timeout_ms);
  end_ = std::min(request.not_after, Clock::now() + allowed + request.wait);
}

std::optional<std::int32_t> TimeLimit::ServerTimeoutMs() const {
  if (request_.most_ms == 0 || IsOutOfRange(request_)) return std::nullopt;
  const std::int64_t left_ms =
      std::chrono::ceil<std::chrono::milliseconds>(end_ - Clock::now()).count();
  const std::int64_t server_ms =
      std::max<std::int64_t>(left_ms - std::min(left_ms / 10, kMostReplyMarginMs), 1);
  if (server_ms >= request_.timeout_ms.value_or(request_.default_ms)) return std::nullopt;
  return static_cast<std::int32_t>(server_ms);
}

}  // namespace gorgeous::client
