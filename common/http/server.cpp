#include "common/http/server.h"

#include <sys/socket.h>

#include <array>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>

namespace gorgeous::http {

namespace beast = boost::beast::http;

// All of it runs on its event loop, with one read or one write pending or a request in hand.
class Server::Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(Server& server, std::shared_ptr<rpc::Accepted> client)
      : server_(server), client_(std::move(client)) {}

  void BeginRequest() {
    parser_ = std::make_unique<beast::request_parser<beast::string_body>>();
    parser_->header_limit(kMaxHeadBytes);
    parser_->body_limit(kMaxBodyBytes);
    handle_ = nullptr;
    head_bytes_ = 0;
    Advance();
  }

 private:
  // Parses what has arrived, and acts on a whole head or a whole request.
  void Advance() {
    while (!parser_->is_done() || !handle_) {
      if (parser_->is_header_done() && !handle_) return Admit();
      if (input_.empty()) return Read();
      boost::system::error_code error;
      const std::size_t used = parser_->put(boost::asio::buffer(input_), error);
      input_.erase(0, used);
      // Beast limits the headers of one piece only, and a chunk's head not at all.
      if (!handle_ && (head_bytes_ += used) > kMaxHeadBytes) error = beast::error::header_limit;
      if (error == beast::error::need_more && input_.size() <= kMaxHeadBytes) return Read();
      if (error) return Refuse(Explain(error));
    }
    client_->EndInput();
    client_->BeginWork();
    ++server_.requests_in_hand_;
    const auto answered = std::make_shared<std::atomic<bool>>();
    handle_(std::move(parser_->get().body()), [self = shared_from_this(),
                                               answered](Result<Response> outcome) {
      if (answered->exchange(true)) return;
      self->server_.loops_.Post(self->client_->loop(), [self, outcome = std::move(outcome)] {
        self->Send(outcome.ok() ? *outcome : ErrorResponse(outcome.status()),
                   self->parser_->keep_alive());
      });
    });
  }

  static Status Explain(boost::system::error_code error) {
    if (error == beast::error::body_limit) {
      return Error(Code::kLimitExceeded, "the body is past the limit of {} bytes", kMaxBodyBytes);
    }
    if (error == beast::error::header_limit || error == beast::error::need_more) {
      return Error(Code::kLimitExceeded, "the headers are past the limit of {} bytes",
                   kMaxHeadBytes);
    }
    return Error(Code::kInvalidArgument, "this port speaks HTTP, and the request is not: {}",
                 error.message());
  }

  void Admit() {
    const auto& request = parser_->get();
    auto admitted = server_.router_.Admit({.method = request.method_string(),
                                           .target = request.target(),
                                           .host = request[beast::field::host],
                                           .authorization = request[beast::field::authorization],
                                           .lacks_tls = client_->lacks_tls()});
    if (!admitted.ok()) return Refuse(admitted.status());
    if (request.method() != beast::verb::post && !parser_->is_done()) {
      return Refuse({Code::kInvalidArgument, "only a POST may have a body"});
    }
    handle_ = *std::move(admitted);
    client_->BeginWork();  // From here the body has the time that its input earns.
    if (!boost::beast::iequals(request[beast::field::expect], "100-continue")) return Advance();
    client_->NoteInput(0);
    client_->stream().Write("HTTP/1.1 100 Continue\r\n\r\n",
                            [self = shared_from_this()](const Status& outcome) {
                              if (outcome.ok()) self->Advance();
                            });
  }

  void Refuse(const Status& why) {
    client_->EndInput();
    ++server_.requests_in_hand_;
    Send(ErrorResponse(why), /*keep_alive=*/false);
  }

  void Send(const Response& response, bool keep_alive) {
    output_ = HeadOf(response, keep_alive);
    if (parser_->get().method() != beast::verb::head) output_ += response.body;
    client_->BeginOutput(output_.size());
    client_->stream().Write(output_,
                            [this, self = shared_from_this(), keep_alive](const Status& outcome) {
                              std::string().swap(output_);
                              --server_.requests_in_hand_;
                              if (!outcome.ok()) return;
                              if (!keep_alive) {
                                client_->Shutdown(SHUT_WR);
                                return Discard();
                              }
                              // No key outlasts its request, so a connection may idle only as long
                              // as it may dawdle.
                              client_->BeginOutput(0);
                              BeginRequest();
                            });
  }

  void Read() {
    if (parser_->got_some()) client_->NoteInput(std::exchange(last_read_bytes_, 0));
    client_->stream().ReadSome(
        piece_, [self = shared_from_this()](const Status& outcome, std::size_t count) {
          if (!outcome.ok()) return;
          self->last_read_bytes_ = count;
          self->input_.append(self->piece_.data(), count);
          self->Advance();
        });
  }

  // Closing with input unread would reset the connection, and could destroy the response.
  void Discard() {
    client_->stream().ReadSome(piece_,
                               [self = shared_from_this()](const Status& outcome, std::size_t) {
                                 if (outcome.ok()) self->Discard();
                               });
  }

  Server& server_;
  const std::shared_ptr<rpc::Accepted> client_;
  std::unique_ptr<beast::request_parser<beast::string_body>> parser_;
  std::function<void(std::string, Reply)> handle_;  // Set once the head has been admitted.
  std::array<char, 16 << 10> piece_;
  std::size_t head_bytes_ = 0;
  std::size_t last_read_bytes_ = 0;
  std::string input_;
  std::string output_;
};

Server::Server(rpc::EventLoops& loops, std::unique_ptr<rpc::Listener> listener,
               const Router& router)
    : loops_(loops), router_(router), listener_(std::move(listener)) {
  listener_->Start([this](std::shared_ptr<rpc::Accepted> client) {
    std::make_shared<Connection>(*this, std::move(client))->BeginRequest();
  });
}

}  // namespace gorgeous::http
