#include "common/http/response.h"

#include <array>
#include <atomic>
#include <boost/beast/http/status.hpp>
#include <ctime>
#include <utility>

namespace gorgeous::http {
namespace {

using Kind = boost::beast::http::status;

Kind KindOf(Code code) {
  switch (code) {
    case Code::kInvalidArgument:
    case Code::kLimitExceeded:
    case Code::kFailedPrecondition:
      return Kind::bad_request;
    case Code::kUnauthenticated:
      return Kind::unauthorized;
    case Code::kPermissionDenied:
      return Kind::forbidden;
    case Code::kNotFound:
      return Kind::not_found;
    case Code::kAlreadyExists:
    case Code::kCancelled:
      return Kind::conflict;
    case Code::kOverloaded:
      return Kind::too_many_requests;
    case Code::kUnavailable:
    case Code::kStandby:
      return Kind::service_unavailable;
    case Code::kDeadlineExceeded:
      return Kind::gateway_timeout;
    case Code::kDiskFull:
      return Kind::insufficient_storage;
    default:
      return Kind::internal_server_error;
  }
}

// The present time, like "Sun, 06 Nov 1994 08:49:37 GMT". Each thread formats it once a second. The
// names are English because the servers never leave the "C" locale.
const char* HttpDate() {
  thread_local std::time_t formatted_at = -1;
  thread_local std::array<char, 32> text;
  const std::time_t now = std::time(nullptr);
  if (std::exchange(formatted_at, now) != now) {
    std::tm fields{};
    std::strftime(text.data(), text.size(), "%a, %d %b %Y %H:%M:%S GMT", gmtime_r(&now, &fields));
  }
  return text.data();
}

}  // namespace

class Reply::State {
 public:
  explicit State(Sink sink) : sink_(std::move(sink)) {}
  ~State() {
    if (!answered_) Answer(Status(Code::kInternal, "the server lost the request"));
  }

  void Answer(Result<Response> outcome) {
    // The sink holds the connection, which must not stay open for a copy that is kept afterwards.
    if (!answered_.exchange(true)) std::exchange(sink_, nullptr)(std::move(outcome));
  }

 private:
  Sink sink_;
  std::atomic<bool> answered_ = false;
};

Reply::Reply(Sink sink) : state_(std::make_shared<State>(std::move(sink))) {}

void Reply::operator()(Result<Response> outcome) const { state_->Answer(std::move(outcome)); }

Response JsonResponse(const JsonObject& json) {
  return {.content_type = kJsonType, .body = json.ToString() + '\n'};
}

Response ErrorResponse(const Status& error) {
  Response response =
      JsonResponse(JsonObject().Add("error", JsonObject()
                                                 .Add("code", CodeName(error.code()))
                                                 .Add("message", error.message())
                                                 .Add("retryable", error.retryable())));
  response.status = static_cast<int>(KindOf(error.code()));
  return response;
}

std::string HeadOf(const Response& response, bool keep_alive) {
  const auto kind = static_cast<Kind>(response.status);
  return fmt::format(
      "HTTP/1.1 {} {}\r\nDate: {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nConnection: {}\r\n"
      "{}{}{}Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"
      "Content-Security-Policy: default-src 'self'; img-src data:; frame-ancestors 'none'\r\n\r\n",
      response.status, std::string_view(boost::beast::http::obsolete_reason(kind)), HttpDate(),
      response.content_type, response.body.size(), keep_alive ? "keep-alive" : "close",
      response.allow.empty() ? "" : "Allow: " + response.allow + "\r\n",
      // This scheme makes a browser ask for the key.
      kind == Kind::unauthorized ? "WWW-Authenticate: Basic realm=\"Gorgeous\"\r\n" : "",
      kind == Kind::too_many_requests ? "Retry-After: 1\r\n" : "");
}

}  // namespace gorgeous::http
