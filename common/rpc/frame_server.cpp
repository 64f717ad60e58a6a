#include "common/rpc/frame_server.h"

#include <sys/socket.h>

#include <limits>

#include "common/rpc/frame_server_state.h"
#include "common/rpc/multiplexed_connection.h"
#include "common/rpc/multiplexing.h"

namespace gorgeous::rpc {

using namespace std::chrono_literals;

namespace {

// To address a refusal we need the start of the message, which has the method and the sequence id.
// These are how much of it is enough, and how long to wait for that.
constexpr std::size_t kHeadBytes = 256;
constexpr auto kHeadWait = 100ms;
// A refused frame is read and discarded, up to this length. A longer one is no real frame, so the
// connection is shut down instead.
constexpr std::uint32_t kMaxSkippedBytes = std::uint32_t{1} << 30;
constexpr std::uint64_t kSkipForEver = std::numeric_limits<std::uint64_t>::max();
// The largest frame that a client may send before it has shown a key: enough for `authenticate`.
constexpr std::size_t kAnonymousFrameBytes = 4 << 10;

// Whether the four bytes read as a length are the start of a Thrift message, binary or compact. The
// client is then not using the framed transport.
bool IsUnframed(std::uint32_t length) { return length >> 16 == 0x8001 || length >> 24 == 0x82; }

// Serves one request at a time, so that replies are in order, as stock Thrift clients expect.
class Connection final : public Responder, public std::enable_shared_from_this<Connection> {
 public:
  Connection(FrameServer::State& server, std::shared_ptr<Accepted> client)
      : server_(server), client_(std::move(client)) {
    role = server_.handler->InitialRole();
    client_->AwaitRequest(role != Role::kAnonymous);
  }

  ~Connection() override {
    server_.buffered_bytes -= counted_bytes_;
    if (!handed_over_) server_.handler->Disconnected(client_->id());
  }

  std::uint64_t connection_id() const override { return client_->id(); }

  // Writes from the caller's thread, which saves waking the loop. That is safe because the
  // descriptor stays open for as long as this object lives, and nothing else writes while a request
  // is in flight.
  void Respond(std::string frame) override {
    const std::size_t sent = client_->stream().TryWrite(frame);
    if (sent == frame.size()) return EndRequest();
    if (frame.size() > kSmallFrameBytes &&
        server_.unsent_bytes > server_.limits.max_buffered_bytes) {
      client_->CutOff();
      return EndRequest();
    }
    server_.unsent_bytes += frame.size();
    client_->BeginOutput(frame.size());
    unsent_ = std::move(frame);
    server_.loops.Post(client_->loop(), [this, self = shared_from_this(), sent] {
      client_->stream().Write(std::string_view(unsent_).substr(sent), [this, self](const Status&) {
        server_.unsent_bytes -= std::exchange(unsent_, {}).size();
        EndRequest();
      });
    });
  }

  // Handles or refuses the frames that have arrived, and then reads more. It runs on the loop,
  // while no read is pending.
  void Advance() {
    while (true) {
      const std::size_t skipped = std::min<std::uint64_t>(skip_bytes_, input_.bytes().size());
      input_.Consume(skipped);
      skip_bytes_ -= skipped;
      if (skipped > 0 && skip_bytes_ == 0) client_->EndInput();

      const std::optional<std::string_view> message = input_.Message();
      const Status refusal = ReasonToRefuse(message.has_value());
      if (refusal.ok() && !message) break;
      if (ParkIfBusy()) return client_->EndInput();
      if (!refusal.ok()) {
        if (!HeadHasArrived()) break;
        Refuse(refusal);
      } else if (message == kMultiplexMessage && Authorize(role, Role::kPeer).ok()) {
        input_.Consume(kMultiplexFrame.size());
        handed_over_ = true;
        return ServeMultiplexed(server_, client_, role, input_.bytes());
      } else if (message) {
        Dispatch(*message);
      }
    }
    if (!hang_up->happened) Read();
  }

 private:
  enum class Activity : std::uint8_t { kIdle, kBusy, kBusyWithNextWaiting };

  // Returns the reason to refuse the frame at the front of the input, if there is one yet.
  Status ReasonToRefuse(bool complete) const {
    if (input_.bytes().empty()) return {};
    const std::uint32_t length = input_.ClaimedLength().value_or(0);
    if (client_->lacks_tls()) {
      return {Code::kFailedPrecondition, "this port takes only TLS: turn it on in the client"};
    }
    RETURN_IF_ERROR(client_->shortage());
    if (IsUnframed(length)) {
      return {Code::kInvalidArgument, "the request has no frame: use Thrift's framed transport"};
    }
    if (length > server_.limits.max_frame_bytes) {
      return Error(Code::kLimitExceeded,
                   "the request's frame is {} bytes, but the limit is {}: send smaller batches",
                   length, server_.limits.max_frame_bytes);
    }
    if (length > kAnonymousFrameBytes) RETURN_IF_ERROR(Authorize(role, Role::kReader));
    if (complete) return {};
    if (hang_up->happened) {
      return Error(Code::kInvalidArgument, "malformed frame: the stream ends {} bytes into it",
                   input_.bytes().size());
    }
    if (kLengthBytes + length <= input_.capacity()) return {};
    const bool is_small = length <= kSmallFrameBytes;
    const std::size_t most = server_.limits.max_buffered_bytes * (is_small ? 2 : 1);
    if (server_.buffered_bytes > most) {
      return Error(Code::kOverloaded, "the server already buffers its limit of {} request bytes",
                   most);
    }
    return {};
  }

  // Returns true if a request is in flight. The caller must then stop reading, and EndRequest will
  // call Advance again.
  bool ParkIfBusy() {
    Activity busy = Activity::kBusy;
    return activity_.compare_exchange_strong(busy, Activity::kBusyWithNextWaiting);
  }

  // Whether a refusal can be sent: the start of the message has arrived, or the wait for it is
  // over. If not, it starts the timer that ends the wait.
  bool HeadHasArrived() {
    if (hang_up->happened || head_overdue_ || input_.Message() ||
        input_.bytes().size() >= kHeadBytes)
      return true;
    if (std::exchange(awaiting_head_, true)) return false;
    const auto give_up = [this, self = shared_from_this()] {
      if (!awaiting_head_) return;
      head_overdue_ = true;
      client_->stream().CancelRead();
    };
    server_.loops.After(kHeadWait, give_up, client_->loop());
    return false;
  }

  void Refuse(const Status& why) {
    const std::uint32_t length = input_.ClaimedLength().value_or(0);
    const bool unframed = IsUnframed(length);
    std::string_view head = input_.bytes().substr(0, kHeadBytes);
    if (!unframed) head.remove_prefix(std::min(kLengthBytes, head.size()));
    std::string frame = server_.handler->Refusal(head, why);
    if (unframed) frame.erase(0, kLengthBytes);
    if (server_.warnings.Allow()) LogWarning("refused a request: {}", why.message());

    // Closing with input unread would reset the connection, and could destroy the refusal.
    closing_ = length > kMaxSkippedBytes || !client_->shortage().ok();
    skip_bytes_ = closing_ ? kSkipForEver : kLengthBytes + length;
    awaiting_head_ = head_overdue_ = false;
    BeginRequest();
    Respond(std::move(frame));
  }

  void Dispatch(std::string_view message) {
    input_.Consume(kLengthBytes + message.size());
    awaiting_head_ = head_overdue_ = false;
    BeginRequest();
    server_.Dispatch(message, shared_from_this());
  }

  void BeginRequest() {
    client_->BeginWork();
    client_->EndInput();
    activity_ = Activity::kBusy;
    ++server_.requests_in_flight;
  }

  void EndRequest() {
    if (closing_) client_->Shutdown(SHUT_WR);
    client_->AwaitRequest(role != Role::kAnonymous, kept_until);
    if (activity_.exchange(Activity::kIdle) == Activity::kBusyWithNextWaiting) {
      server_.loops.Post(client_->loop(), [self = shared_from_this()] { self->Advance(); });
    }
    server_.EndRequests(1);
  }

  void Read() {
    const std::span<char> space = input_.FreeSpace();
    if (input_.capacity() != counted_bytes_) {
      server_.buffered_bytes +=
          input_.capacity() - std::exchange(counted_bytes_, input_.capacity());
    }
    if (skip_bytes_ > 0 || !input_.bytes().empty())
      client_->NoteInput(std::exchange(last_read_bytes_, 0));
    client_->stream().ReadSome(
        space, [self = shared_from_this()](const Status& outcome, std::size_t count) {
          self->input_.Fill(count);
          self->last_read_bytes_ = count;
          if (outcome.code() == Code::kUnavailable) self->hang_up->happened = true;
          self->Advance();
        });
  }

  FrameServer::State& server_;
  const std::shared_ptr<Accepted> client_;
  std::atomic<Activity> activity_ = Activity::kIdle;

  // Used only by the thread that is answering the request in flight, so they need no lock.
  std::string unsent_;
  bool closing_ = false;

  // Used only on the connection's loop.
  FrameBuffer input_;
  std::size_t counted_bytes_ = 0;
  std::uint64_t skip_bytes_ = 0;
  std::size_t last_read_bytes_ = 0;
  bool awaiting_head_ = false;
  bool head_overdue_ = false;
  bool handed_over_ = false;  // To a multiplexed connection.
};

}  // namespace

FrameServer::FrameServer(EventLoops& loops, std::unique_ptr<Listener> listener,
                         const ServerLimits& limits)
    : state_(std::make_unique<State>(loops, limits)), listener_(std::move(listener)) {}

FrameServer::~FrameServer() { state_->draining = true; }

const Address& FrameServer::address() const { return listener_->address(); }

void FrameServer::BecomeReady() { state_->ready = true; }

void FrameServer::Start(FrameHandler& handler, bool ready) {
  state_->ready = ready;
  state_->handler = &handler;
  listener_->Start([state = state_.get()](std::shared_ptr<Accepted> client) {
    std::make_shared<Connection>(*state, std::move(client))->Advance();
  });
}

void FrameServer::BeginDrain() {
  state_->draining = true;
  listener_->StopAccepting();
}

bool FrameServer::AwaitDrained(Clock::duration timeout) {
  MutexLock lock(state_->mutex);
  return state_->drained.wait_for(lock, timeout,
                                  [this] { return state_->requests_in_flight == 0; });
}

void FrameServer::Sample(Metrics& metrics) const {
  metrics.SetGauge("gorgeous_connections", "Open Thrift connections.", listener_->connections());
  metrics.SetGauge("gorgeous_requests_in_hand", "Thrift requests that await their reply.",
                   state_->requests_in_flight);
  metrics.SetGauge("gorgeous_buffered_bytes", "Memory that holds requests and unsent replies.",
                   state_->buffered_bytes + state_->unsent_bytes);
}

}  // namespace gorgeous::rpc
