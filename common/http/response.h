#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "common/base/json_object.h"
#include "common/base/status.h"

namespace gorgeous::http {

struct Response {
  int status = 200;
  std::string_view content_type = "text/plain; charset=utf-8";
  std::string body;
  std::string allow;  // For a 405: the methods that the path has, such as "GET, HEAD".
};

// The way to answer one request. Copies share that request: the first call on any of them answers
// it, and later calls do nothing. If the last copy is destroyed before any call, the client gets an
// error, so that it is never left waiting. Thread-safe, and a call never blocks.
class Reply {
 public:
  using Sink = std::function<void(Result<Response>)>;

  // `sink` runs exactly once, and is destroyed right after.
  explicit Reply(Sink sink);

  void operator()(Result<Response> outcome) const;

 private:
  class State;

  std::shared_ptr<State> state_;
};

inline constexpr std::string_view kJsonType = "application/json";

Response JsonResponse(const JsonObject& json);
// {"error": {"code": …, "message": …, "retryable": …}}, under the status that fits the code.
Response ErrorResponse(const Status& error);

// The status line and the headers, with the empty line after them.
std::string HeadOf(const Response& response, bool keep_alive);

}  // namespace gorgeous::http
