#include "common/http/server.h"

#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <utility>

#include "common/http/request_reader.h"

namespace gorgeous::http {
namespace {

// Of all connections together. Small bodies are not counted, and never refused.
constexpr std::size_t kMaxArrivingBytes = 64 << 20;
constexpr std::size_t kSmallBodyBytes = 64 << 10;

}  // namespace

// All of it runs on its event loop, with one read or one write pending or a request in hand.
class Server::Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(Server& server, std::shared_ptr<rpc::Accepted> client)
      : server_(server), client_(std::move(client)) {}

  ~Connection() { Uncount(); }

  // Parses what has arrived, and acts on a whole head or a whole request.
  void Advance() {
    if (const Status room = CountBody(); !room.ok()) return Refuse(room);
    const Result<RequestReader::Progress> progress = reader_.Advance();
    if (!progress.ok()) return Refuse(progress.status());
    if (*progress == RequestReader::Progress::kNeedsInput) return Read();
    if (*progress == RequestReader::Progress::kHeadIsIn) return Admit();
    client_->EndInput();
    client_->BeginWork();
    ++server_.requests_in_hand_;
    Uncount();
    const auto answered = std::make_shared<std::atomic<bool>>();
    handle_(reader_.TakeBody(), [self = shared_from_this(), answered](Result<Response> outcome) {
      if (answered->exchange(true)) return;
      self->server_.loops_.Post(self->client_->loop(), [self, outcome = std::move(outcome)] {
        self->Send(outcome.ok() ? *outcome : ErrorResponse(outcome.status()),
                   self->reader_.keep_alive());
      });
    });
  }

 private:
  Status CountBody() {
    const std::size_t bytes = reader_.ExpectedBodyBytes();
    if (bytes <= std::max(kSmallBodyBytes, counted_bytes_)) return {};
    const std::size_t added = bytes - std::exchange(counted_bytes_, bytes);
    if ((server_.arriving_bytes_ += added) <= kMaxArrivingBytes) return {};
    return Error(Code::kOverloaded, "the server already buffers its limit of {} bytes of bodies",
                 kMaxArrivingBytes);
  }

  void Uncount() { server_.arriving_bytes_ -= std::exchange(counted_bytes_, 0); }

  void Admit() {
    RequestHead head = reader_.head();
    head.lacks_tls = client_->lacks_tls();
    auto admitted = server_.router_.Admit(head);
    if (!admitted.ok()) return Refuse(admitted.status());
    handle_ = *std::move(admitted);
    client_->BeginWork();  // From here the body has the time that its input earns.
    if (!reader_.expects_continue()) return Advance();
    client_->NoteInput(0);
    client_->stream().Write("HTTP/1.1 100 Continue\r\n\r\n",
                            [self = shared_from_this()](const Status& outcome) {
                              if (outcome.ok()) self->Advance();
                            });
  }

  void Refuse(const Status& why) {
    client_->EndInput();
    ++server_.requests_in_hand_;
    reader_.TakeBody();
    Uncount();
    Send(ErrorResponse(why), /*keep_alive=*/false);
  }

  void Send(const Response& response, bool keep_alive) {
    output_ = HeadOf(response, keep_alive);
    if (reader_.head().method != "HEAD") output_ += response.body;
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
                              reader_.NextRequest();
                              Advance();
                            });
  }

  void Read() {
    if (reader_.has_begun()) client_->NoteInput(std::exchange(last_read_bytes_, 0));
    client_->stream().ReadSome(
        piece_, [self = shared_from_this()](const Status& outcome, std::size_t count) {
          if (!outcome.ok()) return;
          self->last_read_bytes_ = count;
          self->reader_.Append({self->piece_.data(), count});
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
  RequestReader reader_;
  std::function<void(std::string, Reply)> handle_;  // Set once the head has been admitted.
  std::array<char, 16 << 10> piece_;
  std::size_t counted_bytes_ = 0;
  std::size_t last_read_bytes_ = 0;
  std::string output_;
};

Server::Server(rpc::EventLoops& loops, std::unique_ptr<rpc::Listener> listener,
               const Router& router)
    : loops_(loops), router_(router), listener_(std::move(listener)) {
  listener_->Start([this](std::shared_ptr<rpc::Accepted> client) {
    std::make_shared<Connection>(*this, std::move(client))->Advance();
  });
}

}  // namespace gorgeous::http
