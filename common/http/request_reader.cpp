#include "common/http/request_reader.h"

#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>
#include <limits>
#include <utility>

namespace gorgeous::http {
namespace {

namespace beast = boost::beast::http;

Status BodyPastLimit(std::size_t max_body_bytes) {
  return Error(Code::kLimitExceeded, "the body is past the limit of {} bytes", max_body_bytes);
}

Status Explain(boost::system::error_code error, std::size_t max_body_bytes) {
  if (error == beast::error::body_limit) return BodyPastLimit(max_body_bytes);
  if (error == beast::error::header_limit || error == beast::error::need_more) {
    return Error(Code::kLimitExceeded, "the headers are past the limit of {} bytes", kMaxHeadBytes);
  }
  return Error(Code::kInvalidArgument, "this port speaks HTTP, and the request is not: {}",
               error.message());
}

}  // namespace

struct RequestReader::Parser : beast::request_parser<beast::string_body> {
  std::size_t head_bytes = 0;
  bool head_reported = false;
  std::size_t max_body_bytes = 0;
};

RequestReader::RequestReader() { NextRequest(); }

RequestReader::~RequestReader() = default;

void RequestReader::NextRequest() {
  parser_ = std::make_unique<Parser>();
  parser_->header_limit(kMaxHeadBytes);
  // The limit depends on the route, so AllowBody sets it.
  parser_->body_limit(std::numeric_limits<std::uint64_t>::max());
}

Result<RequestReader::Progress> RequestReader::Advance() {
  Parser& parser = *parser_;
  while (true) {
    if (parser.is_header_done() && !std::exchange(parser.head_reported, true)) {
      return Progress::kHeadIsIn;
    }
    if (parser.is_done()) return Progress::kWhole;
    if (input_.empty()) return Progress::kNeedsInput;
    boost::system::error_code error;
    const std::size_t used = parser.put(boost::asio::buffer(input_), error);
    input_.erase(0, used);
    // Beast applies its limit on headers to each piece of input apart, and has none for the line
    // that starts a chunk. These two checks bound both.
    if (!parser.head_reported && (parser.head_bytes += used) > kMaxHeadBytes) {
      error = beast::error::header_limit;
    }
    if (error == beast::error::need_more && input_.size() <= kMaxHeadBytes) {
      return Progress::kNeedsInput;
    }
    if (error) return Explain(error, parser.max_body_bytes);
  }
}

Status RequestReader::AllowBody(std::size_t max_bytes) {
  Parser& parser = *parser_;
  const beast::verb method = parser.get().method();
  if (!parser.is_done() && method != beast::verb::post && method != beast::verb::put) {
    return {Code::kInvalidArgument, "only a POST or a PUT may have a body"};
  }
  if (parser.content_length().value_or(0) > max_bytes) return BodyPastLimit(max_bytes);
  parser.max_body_bytes = max_bytes;
  parser.body_limit(max_bytes);  // For a chunked body, whose size the head does not give.
  return {};
}

bool RequestReader::has_begun() const { return parser_->got_some(); }

RequestHead RequestReader::head() const {
  const auto& request = parser_->get();
  return {.method = request.method_string(),
          .target = request.target(),
          .host = request[beast::field::host],
          .authorization = request[beast::field::authorization],
          .origin = request[beast::field::origin]};
}

bool RequestReader::expects_continue() const {
  return boost::beast::iequals(parser_->get()[beast::field::expect], "100-continue");
}

bool RequestReader::keep_alive() const { return parser_->keep_alive(); }

std::size_t RequestReader::ExpectedBodyBytes() const {
  if (!parser_->head_reported) return 0;
  return parser_->content_length().value_or(parser_->get().body().size() + input_.size());
}

std::string RequestReader::TakeBody() { return std::exchange(parser_->get().body(), {}); }

}  // namespace gorgeous::http
