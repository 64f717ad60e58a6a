#include "coordinator/election/etcd_connection.h"

#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>

namespace gorgeous::etcd {

namespace beast = boost::beast::http;

struct Connection::Parser : beast::response_parser<beast::string_body> {};

Connection::Connection(boost::asio::io_context& context, rpc::Address member, const TlsContext* tls)
    : member_(std::move(member)), tls_(tls), stream_(context) {}

Connection::~Connection() = default;

void Connection::Post(std::string_view path, std::string_view json, Done done) {
  // With the last header, a member that has no leader refuses at once instead of waiting for one.
  output_ = fmt::format(
      "POST {} HTTP/1.1\r\nHost: {}\r\nContent-Type: application/json\r\nContent-Length: {}\r\n"
      "Grpc-Metadata-hasleader: true\r\n\r\n{}",
      path, member_.ToString(), json.size(), json);
  done_ = std::move(done);
  sent_ = false;
  parser_ = std::make_unique<Parser>();
  parser_->body_limit(kMaxResponseBytes);
  if (std::exchange(reusable_, false)) return Send();
  stream_.Connect(member_, tls_, [self = shared_from_this()](const Status& outcome) {
    if (!outcome.ok()) return self->Finish(outcome);
    self->Send();
  });
}

void Connection::Close() {
  closed_ = true;
  stream_.Close();
}

void Connection::Send() {
  sent_ = true;
  stream_.Write(output_, [self = shared_from_this()](const Status& outcome) {
    if (!outcome.ok()) return self->Finish(outcome);
    self->Read();
  });
}

void Connection::Read() {
  stream_.ReadSome(piece_, [self = shared_from_this()](const Status& outcome, std::size_t count) {
    if (!outcome.ok()) return self->Finish(outcome);
    self->Parse(count);
  });
}

void Connection::Parse(std::size_t count) {
  input_.append(piece_.data(), count);
  while (!parser_->is_done()) {
    if (input_.empty()) return Read();
    boost::system::error_code error;
    input_.erase(0, parser_->put(boost::asio::buffer(input_), error));
    if (error == beast::error::need_more && input_.size() <= piece_.size()) return Read();
    if (error) {
      return Finish(Error(Code::kUnavailable, "its reply is not usable HTTP: {}", error.message()));
    }
  }
  reusable_ = parser_->keep_alive() && input_.empty() && !closed_;
  Finish(HttpResponse{parser_->get().result_int(), std::move(parser_->get().body())});
}

void Connection::Finish(Result<HttpResponse> outcome) {
  std::string().swap(output_);
  if (closed_ && !outcome.ok()) outcome = Status(Code::kUnavailable, "no reply");
  std::exchange(done_, nullptr)(std::move(outcome));
}

}  // namespace gorgeous::etcd
