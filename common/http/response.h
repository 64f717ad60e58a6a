#pragma once

#include <string>
#include <string_view>

#include "common/base/json_object.h"
#include "common/base/status.h"

namespace gorgeous::http {

struct Response {
  int status = 200;
  std::string_view content_type = "text/plain; charset=utf-8";
  std::string body;
};

Response JsonResponse(const JsonObject& json);
// {"error": {"code": …, "message": …, "retryable": …}}, under the status that fits the code.
Response ErrorResponse(const Status& error);

// The status line and the headers, with the empty line after them.
std::string HeadOf(const Response& response, bool keep_alive);

}  // namespace gorgeous::http
