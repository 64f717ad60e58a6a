#include "common/http/server.h"

#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <optional>
#include <utility>

#include "common/base/mutex.h"
#include "common/http/request_reader.h"

namespace gorgeous::http {

// Tells whether a client closed its connection while one request was in hand. The connection reads
// nothing during that time, so this asks the kernel.
class Server::HangUpWatch final : public Cancellation::Source {
 public:
  // `socket` must stay open until Stop has returned.
  explicit HangUpWatch(int socket) : socket_(socket) {}

  bool cancelled() const override {
    const MutexLock lock(mutex_);
    return socket_ ? PeerHasClosed(*socket_) : closed_before_stop_;
  }

  // Fixes the answer for good. Work may go on asking after its request is answered, as a backup
  // does, and must not take the client's ordinary close for a cancellation.
  void Stop() {
    const MutexLock lock(mutex_);
    if (socket_) closed_before_stop_ = PeerHasClosed(*socket_);
    socket_.reset();
  }

 private:
  static bool PeerHasClosed(int socket) {
    pollfd watched{.fd = socket, .events = POLLRDHUP};
    return poll(&watched, 1, /*timeout=*/0) > 0;
  }

  mutable Mutex mutex_;
  std::optional<int> socket_ GUARDED_BY(mutex_);
  bool closed_before_stop_ GUARDED_BY(mutex_) = false;
};

// One client's connection. It lives on one event loop, and at any moment has either one read
// pending, one write pending or one request with its handler. Whichever it is keeps it alive.
class Server::Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(Server& server, std::shared_ptr<rpc::Accepted> client)
      : server_(server), client_(std::move(client)) {}

  // Waits for a request: for the idle timeout until its first byte, and from then on for the
  // client timeout.
  void AwaitRequest() {
    client_->AwaitRequest(/*known=*/true);
    Advance();
  }

 private:
  // Parses what has arrived, and acts on a whole head or a whole request.
  void Advance() {
    if (const Status reserved = ReserveBody(); !reserved.ok()) {
      return Refuse(reserved);
    }
    const Result<RequestReader::Progress> progress = reader_.Advance();
    if (!progress.ok()) return Refuse(progress.status());
    if (*progress == RequestReader::Progress::kNeedsInput) return Read();
    if (*progress == RequestReader::Progress::kHeadIsIn) return Admit();
    Serve();
  }

  // Counts the body against the server's limit before the reader allocates for it.
  Status ReserveBody() {
    const std::size_t bytes = reader_.ExpectedBodyBytes();
    if (bytes <= kSmallBodyBytes) return {};
    const bool is_bulk =
        admitted_.route != nullptr && admitted_.route->max_body_bytes >= kLeastBulkRouteBytes;
    ByteBudget& budget = is_bulk ? server_.held_bulk_bodies_ : server_.held_bodies_;
    if (budget.Reserve(bytes, admitted_.request.body_reservation)) return {};
    return Error(Code::kOverloaded, "the server already buffers its limit of {} bytes of bodies",
                 budget.limit_bytes());
  }

  // Finds the route for a head that has arrived, and goes on to the body unless it is refused.
  void Admit() {
    if (!client_->shortage().ok()) return Refuse(client_->shortage());
    RequestHead head = reader_.head();
    head.lacks_tls = client_->lacks_tls();
    std::variant<Router::Admitted, Response> verdict = server_.router_.Admit(head);
    if (auto* refusal = std::get_if<Response>(&verdict)) return Refuse(std::move(*refusal));
    admitted_ = std::get<Router::Admitted>(std::move(verdict));
    Status allowed = reader_.AllowBody(admitted_.route->max_body_bytes);
    if (allowed.ok()) allowed = ReserveBody();
    if (!allowed.ok()) return Refuse(allowed);
    client_->BeginWork();  // Only the deadline for input is left, which each piece extends.
    if (!reader_.expects_continue()) return Advance();
    client_->NoteInput(0);
    client_->stream().Write("HTTP/1.1 100 Continue\r\n\r\n",
                            [self = shared_from_this()](const Status& outcome) {
                              if (outcome.ok()) self->Advance();
                            });
  }

  // Hands a whole request to its route, whose answer comes back to this loop to be sent.
  void Serve() {
    TakeInHand();
    const auto watch = std::make_shared<HangUpWatch>(client_->stream().descriptor());
    admitted_.request.body = reader_.TakeBody();
    admitted_.request.cancellation = Cancellation(watch);
    server_.router_.Serve(*admitted_.route, std::move(admitted_.request),
                          [self = shared_from_this(), watch](Result<Response> outcome) {
                            watch->Stop();

                            self->server_.loops_.Post(
                                self->client_->loop(),
                                [self, outcome = std::move(outcome)]() mutable {
                                  self->Send(std::move(outcome), self->reader_.keep_alive());
                                });
                          });
  }

  // Answers a request that has not been read to its end, and so closes the connection.
  void Refuse(Result<Response> refusal) {
    TakeInHand();
    reader_.TakeBody();
    admitted_.request = {};
    Send(std::move(refusal), /*keep_alive=*/false);
  }

  // Stops the client's timeouts, since it is the client that waits from here on.
  void TakeInHand() {
    client_->EndInput();
    client_->BeginWork();
    ++server_.requests_in_hand_;
  }

  // Sends the answer, and records it in the metrics of the request's route, if it has one.
  void Send(Result<Response> outcome, bool keep_alive) {
    if (outcome.ok() && outcome->body.size() > kSmallBodyBytes &&
        !server_.unsent_replies_.Reserve(outcome->body.size(), output_reservation_)) {
      outcome =
          Error(Code::kOverloaded, "the server already holds its limit of {} bytes of replies",
                kMaxUnsentReplyBytes);
    }
    if (const Router::Route* route = std::exchange(admitted_.route, nullptr)) {
      route->meter.Record(admitted_.start, outcome.status().code());
    }
    const Response response = outcome.ok() ? *std::move(outcome) : ErrorResponse(outcome.status());
    output_ = HeadOf(response, keep_alive);
    if (reader_.head().method != "HEAD") output_ += response.body;
    client_->BeginOutput(output_.size());
    client_->stream().Write(output_,
                            [self = shared_from_this(), keep_alive](const Status& written) {
                              self->Sent(written, keep_alive);
                            });
  }

  void Sent(const Status& outcome, bool keep_alive) {
    std::string().swap(output_);
    output_reservation_ = {};
    --server_.requests_in_hand_;
    if (!outcome.ok()) return;
    if (!keep_alive) {
      client_->Shutdown(SHUT_WR);
      return Discard();
    }
    reader_.NextRequest();
    AwaitRequest();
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

  // Reads and drops input until the client closes. Closing with input unread would reset the
  // connection, and could destroy the response before the client has read it.
  void Discard() {
    client_->stream().ReadSome(piece_,
                               [self = shared_from_this()](const Status& outcome, std::size_t) {
                                 if (outcome.ok()) self->Discard();
                               });
  }

  Server& server_;
  const std::shared_ptr<rpc::Accepted> client_;
  RequestReader reader_;
  Router::Admitted admitted_;  // The request whose body is arriving.
  std::array<char, 16 << 10> piece_;
  std::size_t last_read_bytes_ = 0;
  std::string output_;
  ByteBudget::Reservation output_reservation_;
};

Server::Server(rpc::EventLoops& loops, std::unique_ptr<rpc::Listener> listener,
               const Router& router)
    : loops_(loops), router_(router), listener_(std::move(listener)) {
  listener_->Start([this](std::shared_ptr<rpc::Accepted> client) {
    std::make_shared<Connection>(*this, std::move(client))->AwaitRequest();
  });
}

}  // namespace gorgeous::http
