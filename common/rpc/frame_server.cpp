#include "common/rpc/frame_server.h"

#include <sys/socket.h>

#include <atomic>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <condition_variable>
#include <limits>
#include <mutex>
#include <unordered_map>

#include "common/process/log.h"
#include "common/rpc/frame_buffer.h"

namespace gorgeous::rpc {

namespace asio = boost::asio;
using asio::ip::tcp;
using boost::system::error_code;
using namespace std::chrono_literals;

struct FrameServer::State {
  State(EventLoops& event_loops, const ServerLimits& server_limits)
      : loops(event_loops), limits(server_limits), acceptor(loops.context(0)) {}

  void Accept();
  void Admit(tcp::socket socket, std::size_t loop);
  void EndRequest();

  EventLoops& loops;
  const ServerLimits limits;
  tcp::acceptor acceptor;
  Address address;
  FrameHandler* handler = nullptr;
  std::uint64_t accepted = 0;
  LogThrottle complaints;  // Any stranger can cause one, so they must not flood the log.

  std::atomic<bool> draining = false;
  std::atomic<std::size_t> requests_in_hand = 0;
  std::atomic<std::size_t> buffered_bytes = 0;

  std::mutex mutex;
  std::condition_variable changed;
  bool accepting = false;
  std::unordered_map<std::uint64_t, int> descriptors;  // By connection id.
};

namespace {

// A refusal needs the start of the message, for the method and the sequence id.
constexpr std::size_t kHeadBytes = 256;
constexpr auto kHeadWait = 100ms;
// Nobody means a longer frame, so the connection is given up instead of read past it.
constexpr std::uint32_t kMaxSkippedBytes = std::uint32_t{1} << 30;
constexpr std::uint64_t kSkipForEver = std::numeric_limits<std::uint64_t>::max();
// Frames up to this size are let in even when the server's buffers are full.
constexpr std::size_t kSmallFrameBytes = 256 << 10;

// Whether a Thrift message, binary or compact, starts where the length should be.
bool IsUnframed(std::uint32_t length) { return length >> 16 == 0x8001 || length >> 24 == 0x82; }

class Connection final : public Responder, public std::enable_shared_from_this<Connection> {
 public:
  Connection(FrameServer::State& server, tcp::socket socket, std::size_t loop, std::uint64_t id)
      : server_(server),
        socket_(std::move(socket)),
        descriptor_(socket_.native_handle()),
        loop_(loop),
        id_(id) {}

  ~Connection() override {
    server_.buffered_bytes -= counted_bytes_;
    server_.handler->Disconnected(id_);
    const std::lock_guard lock(server_.mutex);
    error_code ignored;
    socket_.close(ignored);
    server_.descriptors.erase(id_);
    server_.changed.notify_all();
  }

  std::uint64_t connection_id() const override { return id_; }

  // Writes from the caller's thread, which saves waking the loop. The descriptor stays open for as
  // long as this object lives, and nothing else writes while a request is in hand.
  void Respond(std::string frame) override {
    const ssize_t sent = send(descriptor_, frame.data(), frame.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent == static_cast<ssize_t>(frame.size())) return EndRequest();
    unsent_ = std::move(frame);
    server_.loops.Post(loop_, [self = shared_from_this(), done = std::max<ssize_t>(sent, 0)] {
      asio::async_write(self->socket_, asio::buffer(self->unsent_) + done,
                        [self](error_code, std::size_t) {
                          std::string().swap(self->unsent_);
                          self->EndRequest();
                        });
    });
  }

  // Acts on what has arrived, then reads on. Runs on the loop, while no read is pending.
  void Advance() {
    while (true) {
      const std::size_t skipped = std::min<std::uint64_t>(skip_bytes_, input_.bytes().size());
      input_.Consume(skipped);
      skip_bytes_ -= skipped;

      const std::optional<std::string_view> message = input_.Message();
      const Status flaw = FindFlaw(message.has_value());
      if (flaw.ok() && !message) break;
      if (ParkIfBusy()) return;
      if (!flaw.ok()) {
        if (!HeadIsIn()) break;
        Refuse(flaw);
      } else if (message) {
        Dispatch(*message);
      }
    }
    if (!ended_) Read();
  }

 private:
  enum class Turn : std::uint8_t { kIdle, kBusy, kBusyWithNextWaiting };

  // Why the frame at the front of the input cannot be served, if it cannot.
  Status FindFlaw(bool complete) const {
    if (input_.bytes().empty()) return {};
    const std::uint32_t length = input_.ClaimedLength().value_or(0);
    if (IsUnframed(length)) {
      return {Code::kInvalidArgument, "the request has no frame: use Thrift's framed transport"};
    }
    if (length > server_.limits.max_frame_bytes) {
      return Error(Code::kLimitExceeded,
                   "the request's frame is {} bytes, but the limit is {}: send smaller batches",
                   length, server_.limits.max_frame_bytes);
    }
    if (complete) return {};
    if (ended_) {
      return Error(Code::kInvalidArgument, "malformed frame: the stream ends {} bytes into it",
                   input_.bytes().size());
    }
    if (length > kSmallFrameBytes && server_.buffered_bytes > server_.limits.max_buffered_bytes) {
      return Error(Code::kOverloaded, "the server already buffers its limit of {} request bytes",
                   server_.limits.max_buffered_bytes);
    }
    return {};
  }

  // If a request is in hand, stops reading until EndRequest resumes it.
  bool ParkIfBusy() {
    Turn busy = Turn::kBusy;
    return turn_.compare_exchange_strong(busy, Turn::kBusyWithNextWaiting);
  }

  // Whether there is no more point in waiting for the start of a refused message.
  bool HeadIsIn() {
    if (ended_ || head_overdue_ || input_.bytes().size() >= kHeadBytes) return true;
    if (std::exchange(awaiting_head_, true)) return false;
    auto timer = std::make_shared<asio::steady_timer>(socket_.get_executor(), kHeadWait);
    timer->async_wait([timer, self = shared_from_this()](error_code error) {
      if (!self->awaiting_head_) return;
      self->head_overdue_ = true;
      self->socket_.cancel(error);
    });
    return false;
  }

  void Refuse(const Status& why) {
    const std::uint32_t length = input_.ClaimedLength().value_or(0);
    const bool unframed = IsUnframed(length);
    std::string_view head = input_.bytes().substr(0, kHeadBytes);
    if (!unframed) head.remove_prefix(std::min(kLengthBytes, head.size()));
    std::string frame = server_.handler->Refusal(head, why);
    if (unframed) frame.erase(0, kLengthBytes);
    if (server_.complaints.Allow()) LogWarning("refused a request: {}", why.message());

    // Closing with input unread would reset the connection, and could destroy the refusal.
    hang_up_ = length > kMaxSkippedBytes;
    skip_bytes_ = hang_up_ ? kSkipForEver : kLengthBytes + length;
    awaiting_head_ = head_overdue_ = false;
    BeginRequest();
    Respond(std::move(frame));
  }

  void Dispatch(std::string_view message) {
    input_.Consume(kLengthBytes + message.size());
    awaiting_head_ = head_overdue_ = false;
    BeginRequest();
    if (server_.draining) {
      Respond(server_.handler->Refusal(message, {Code::kUnavailable, "the server is stopping"}));
    } else {
      server_.handler->Handle(message, shared_from_this());
    }
  }

  void BeginRequest() {
    turn_ = Turn::kBusy;
    ++server_.requests_in_hand;
  }

  void EndRequest() {
    if (hang_up_) shutdown(descriptor_, SHUT_WR);
    if (turn_.exchange(Turn::kIdle) == Turn::kBusyWithNextWaiting) {
      server_.loops.Post(loop_, [self = shared_from_this()] { self->Advance(); });
    }
    server_.EndRequest();
  }

  void Read() {
    const std::span<char> room = input_.Room();
    if (input_.capacity() != counted_bytes_) {
      server_.buffered_bytes +=
          input_.capacity() - std::exchange(counted_bytes_, input_.capacity());
    }
    socket_.async_read_some(asio::buffer(room.data(), room.size()),
                            [self = shared_from_this()](error_code error, std::size_t count) {
                              self->input_.Fill(count);
                              self->ended_ = error && error != asio::error::operation_aborted;
                              self->Advance();
                            });
  }

  FrameServer::State& server_;
  tcp::socket socket_;
  const int descriptor_;
  const std::size_t loop_;
  const std::uint64_t id_;
  std::atomic<Turn> turn_ = Turn::kIdle;

  // These belong to whoever has the request in hand.
  std::string unsent_;
  bool hang_up_ = false;

  // These belong to the loop.
  FrameBuffer input_;
  std::size_t counted_bytes_ = 0;
  std::uint64_t skip_bytes_ = 0;
  bool ended_ = false;
  bool awaiting_head_ = false;
  bool head_overdue_ = false;
};

error_code Bind(tcp::acceptor& acceptor, const tcp::endpoint& endpoint) {
  error_code error;
  acceptor.close(error);
  acceptor.open(endpoint.protocol(), error);
  if (!error) acceptor.set_option(tcp::acceptor::reuse_address(true), error);
  if (!error) acceptor.bind(endpoint, error);
  if (!error) acceptor.listen(tcp::acceptor::max_listen_connections, error);
  return error;
}

// The port after a server's own is kept for HTTP.
error_code BindWithFreeSuccessor(tcp::acceptor& acceptor, const tcp::endpoint& any_port) {
  constexpr int kMaxTries = 64;
  for (int i = 0; i < kMaxTries; ++i) {
    if (const error_code error = Bind(acceptor, any_port)) return error;
    const auto next = static_cast<std::uint16_t>(acceptor.local_endpoint().port() + 1);
    tcp::acceptor probe(acceptor.get_executor());
    if (next != 0 && !Bind(probe, {any_port.address(), next})) return {};
  }
  return asio::error::address_in_use;
}

}  // namespace

void FrameServer::State::Accept() {
  if (!acceptor.is_open()) {
    const std::lock_guard lock(mutex);
    accepting = false;
    changed.notify_all();
    return;
  }
  const std::size_t loop = accepted % loops.size();
  acceptor.async_accept(loops.context(loop), [this, loop](error_code error, tcp::socket socket) {
    if (!error) Admit(std::move(socket), loop);
    if (!error || error == asio::error::operation_aborted) return Accept();
    // Out of descriptors, most likely. Trying again at once would spin.
    if (complaints.Allow()) LogWarning("cannot accept a connection: {}", error.message());
    loops.After(50ms, [this] { Accept(); });
  });
}

void FrameServer::State::Admit(tcp::socket socket, std::size_t loop) {
  const std::uint64_t id = ++accepted;
  {
    const std::lock_guard lock(mutex);
    if (descriptors.size() >= limits.max_connections) {
      if (complaints.Allow()) {
        LogWarning("closed a new connection: the limit is {}", limits.max_connections);
      }
      return;
    }
    descriptors.emplace(id, socket.native_handle());
  }
  error_code ignored;
  socket.set_option(tcp::no_delay(true), ignored);
  socket.set_option(tcp::socket::keep_alive(true), ignored);
  auto connection = std::make_shared<Connection>(*this, std::move(socket), loop, id);
  loops.Post(loop, [connection] { connection->Advance(); });
}

void FrameServer::State::EndRequest() {
  if (--requests_in_hand > 0 || !draining) return;
  const std::lock_guard lock(mutex);
  changed.notify_all();
}

Result<std::unique_ptr<FrameServer>> FrameServer::Listen(EventLoops& loops, const Address& address,
                                                         const ServerLimits& limits) {
  auto state = std::make_unique<State>(loops, limits);
  error_code error;
  const auto found = tcp::resolver(loops.context(0))
                         .resolve(address.host, std::to_string(address.port),
                                  tcp::resolver::numeric_service, error);
  if (!error) {
    error = address.port == 0 ? BindWithFreeSuccessor(state->acceptor, *found.begin())
                              : Bind(state->acceptor, *found.begin());
  }
  if (error) {
    return Error(Code::kUnavailable, "cannot listen on {}: {}", address.ToString(),
                 error.message());
  }
  state->address = {address.host, state->acceptor.local_endpoint().port()};
  return std::make_unique<FrameServer>(std::move(state));
}

FrameServer::FrameServer(std::unique_ptr<State> state) : state_(std::move(state)) {}

// NOLINTNEXTLINE(bugprone-exception-escape): a server that cannot drain must not be freed.
FrameServer::~FrameServer() {
  BeginDrain();
  std::unique_lock lock(state_->mutex);
  state_->changed.wait(lock, [this] { return !state_->accepting; });
  for (const auto& [id, descriptor] : state_->descriptors) shutdown(descriptor, SHUT_RDWR);
  state_->changed.wait(lock, [this] { return state_->descriptors.empty(); });
}

const Address& FrameServer::address() const { return state_->address; }

void FrameServer::Start(FrameHandler& handler) {
  state_->handler = &handler;
  state_->accepting = true;
  state_->loops.Post(0, [this] { state_->Accept(); });
}

void FrameServer::BeginDrain() {
  if (state_->draining.exchange(true)) return;
  state_->loops.RunAndWait(0, [this] {
    error_code ignored;
    state_->acceptor.close(ignored);
  });
}

bool FrameServer::AwaitDrained(Clock::duration timeout) {
  std::unique_lock lock(state_->mutex);
  return state_->changed.wait_for(lock, timeout, [this] { return state_->requests_in_hand == 0; });
}

}  // namespace gorgeous::rpc
