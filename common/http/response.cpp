#include "common/http/response.h"

#include <boost/beast/http/message.hpp>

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
    case Code::kOverloaded:
      return Kind::too_many_requests;
    case Code::kUnavailable:
    case Code::kStandby:
      return Kind::service_unavailable;
    case Code::kDeadlineExceeded:
      return Kind::gateway_timeout;
    default:
      return Kind::internal_server_error;
  }
}

}  // namespace

Response JsonResponse(const JsonObject& json) {
  return {.content_type = "application/json", .body = json.ToString() + '\n'};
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
      "HTTP/1.1 {} {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nConnection: {}\r\n{}{}"
      "Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"
      "Content-Security-Policy: default-src 'self'; img-src data:; frame-ancestors 'none'\r\n\r\n",
      response.status, std::string_view(boost::beast::http::obsolete_reason(kind)),
      response.content_type, response.body.size(), keep_alive ? "keep-alive" : "close",
      // This scheme makes a browser ask for the key.
      kind == Kind::unauthorized ? "WWW-Authenticate: Basic realm=\"Gorgeous\"\r\n" : "",
      kind == Kind::too_many_requests ? "Retry-After: 1\r\n" : "");
}

}  // namespace gorgeous::http
