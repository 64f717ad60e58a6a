#include "common/http/request_reader.h"

#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>
#include <utility>

namespace gorgeous::http {
namespace {

namespace beast = boost::beast::http;

Status Explain(boost::system::error_code error) {
  if (error == beast::error::body_limit) {
    return Error(Code::kLimitExceeded, "the body is past the limit of {} bytes", kMaxBodyBytes);
  }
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
};

RequestReader::RequestReader() { NextRequest(); }

RequestReader::~RequestReader() = default;

void RequestReader::NextRequest() {
  parser_ = std::make_unique<Parser>();
  parser_->header_limit(kMaxHeadBytes);
  parser_->body_limit(kMaxBodyBytes);
}

Result<RequestReader::Progress> RequestReader::Advance() {
  Parser& parser = *parser_;
  while (true) {
    if (parser.is_header_done() && !std::exchange(parser.head_reported, true)) {
      return Progress::kHeadIsIn;
    }
    if (parser.is_done()) return Progress::kWhole;
    if (parser.head_reported && parser.get().method() != beast::verb::post) {
      return Status(Code::kInvalidArgument, "only a POST may have a body");
    }
    if (input_.empty()) return Progress::kNeedsInput;
    boost::system::error_code error;
    const std::size_t used = parser.put(boost::asio::buffer(input_), error);
    input_.erase(0, used);
    // Beast limits the headers of one piece only, and a chunk's head not at all.
    if (!parser.head_reported && (parser.head_bytes += used) > kMaxHeadBytes) {
      error = beast::error::header_limit;
    }
    if (error == beast::error::need_more && input_.size() <= kMaxHeadBytes) {
      return Progress::kNeedsInput;
    }
    if (error) return Explain(error);
  }
}

bool RequestReader::has_begun() const { return parser_->got_some(); }

RequestHead RequestReader::head() const {
  const auto& request = parser_->get();
  return {.method = request.method_string(),
          .target = request.target(),
          .host = request[beast::field::host],
          .authorization = request[beast::field::authorization]};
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
