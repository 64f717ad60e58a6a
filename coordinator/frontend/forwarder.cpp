#include "coordinator/frontend/forwarder.h"

#include <algorithm>

#include "common/rpc/frame_buffer.h"
#include "common/rpc/stream.h"
#include "gen/gorgeous_types.h"
#include "gen/standby_types.h"
#include "thrift/shard_limits.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::milliseconds kSweepInterval{20};
// For connecting and authenticating.
constexpr std::chrono::seconds kForwardingConnectTimeout{2};
// Below any server's idle timeout, so that nothing is sent on a connection that is being closed.
constexpr std::chrono::seconds kMaxIdleTime{30};
// For a client that closes only its sending side, and still awaits the reply.
constexpr std::chrono::milliseconds kHalfCloseTime{250};
constexpr std::size_t kMaxForwardingConnections = 1024;  // Of each loop.

// A client that has left may have sent a later write since, which this one must not overwrite.
bool WritesPoints(const rpc::Struct& request) {
  return typeid(request) == typeid(api::UpsertPointsRequest) ||
         typeid(request) == typeid(api::SetPayloadsRequest) ||
         typeid(request) == typeid(api::DeletePointsRequest);
}

bool OnlyReads(const rpc::Struct& request) {
  return typeid(request) == typeid(api::SearchRequest) ||
         typeid(request) == typeid(api::GetPointsRequest) ||
         typeid(request) == typeid(api::ScrollPointsRequest) ||
         typeid(request) == typeid(api::CountPointsRequest);
}

Status CannotPassOn(Code code, const std::string& address, std::string_view why) {
  return Error(code, "this coordinator is a standby, and cannot pass the call on to {}: {}",
               address, why);
}

Status CallerHasLeft() { return {Code::kDeadlineExceeded, "the call's client no longer waits"}; }

}  // namespace

struct Forwarder::Call {
  std::string frame;
  Origin origin;
  bool keeps_job = false;
  bool writes_points = false;
  bool only_reads = false;
  bool is_poll = false;  // A `follow`.
  Callback<std::string_view> done;
};

// A read is always pending on it, so that it notices at once when the other side closes.
class Forwarder::Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(boost::asio::io_context& context, std::string address,
             const rpc::ConnectOptions& options)
      : address_(std::move(address)), options_(options), stream_(context) {}

  bool closed() const { return closed_; }
  // Whether it can take a call to `address` for that client, which is 0 if the call keeps no job.
  // Polls have a connection of their own.
  bool IsFreeFor(const std::string& address, std::uint64_t job_client, bool is_poll) const {
    return !closed_ && !call_.done && !writing_ && address == address_ &&
           job_client == job_client_ && is_poll == call_.is_poll;
  }

  void Begin(Call call) {
    call_ = std::move(call);
    left_at_ = Clock::time_point::max();
    if (call_.keeps_job) job_client_ = call_.origin.connection_id;
    if (ready_) return SendCall();
    const Result<rpc::Address> parsed = rpc::ParseAddress(address_);
    if (!parsed.ok()) return Close(parsed.status());
    stream_.Connect(*parsed, options_.tls.get(),
                    [self = shared_from_this()](const Status& outcome) {
                      if (!self->Survives(outcome)) return;
                      self->Read();
                      if (self->options_.greeting.empty()) return self->SendCall();
                      self->Write(self->options_.greeting);
                    });
  }

  void CloseUnlessWanted(const std::string& active, bool is_silent, Clock::time_point now) {
    if (address_ != active) return Close({Code::kUnavailable, "it is no longer the active one"});
    if (!call_.done) {
      if (job_client_ != 0 ? call_.origin.cancellation.cancelled()
                           : now > idle_since_ + kMaxIdleTime)
        Close({});
      return;
    }
    if (!ready_ && now >= opened_at_ + kForwardingConnectTimeout)
      return Close({Code::kUnavailable, "it does not answer"});
    // Any other call that has been sent may yet be applied, so it waits for its reply.
    if (is_silent && call_.only_reads) return Close({Code::kStandby, "it does not answer"});
    if (call_.origin.cancellation.cancelled()) left_at_ = std::min(left_at_, now);
    if (left_at_ <= (call_.writes_points ? now : now - kHalfCloseTime))
      return Close(CallerHasLeft());
    if (now >= call_.origin.deadline)
      Close({Code::kDeadlineExceeded, "no reply before the deadline"});
  }

  // Fails the call under way, if any. A call that has not been sent is safe to repeat elsewhere.
  void Close(const Status& why) {
    if (std::exchange(closed_, true)) return;
    stream_.Close();
    if (!call_.done) return;
    const bool is_refusal = !ready_ && why.code() == Code::kUnavailable;
    std::exchange(call_.done, nullptr)(
        CannotPassOn(is_refusal ? Code::kStandby : why.code(), address_, why.message()));
  }

 private:
  bool Survives(const Status& outcome) {
    if (!outcome.ok()) Close(outcome);
    return !closed_;
  }

  void SendCall() {
    ready_ = true;
    if (call_.writes_points && call_.origin.cancellation.cancelled()) return Close(CallerHasLeft());
    // The greeting's reply may be handled before its write's end is.
    if (!writing_) Write(std::exchange(call_.frame, {}));
  }

  void Write(std::string frame) {
    writing_ = true;
    output_ = std::move(frame);
    stream_.Write(output_, [self = shared_from_this()](const Status& outcome) {
      self->writing_ = false;
      std::string().swap(self->output_);
      if (self->Survives(outcome) && self->ready_ && !self->call_.frame.empty()) self->SendCall();
    });
  }

  void Read() {
    stream_.ReadSome(input_.FreeSpace(),
                     [self = shared_from_this()](const Status& outcome, std::size_t count) {
                       if (!self->Survives(outcome)) return;
                       self->input_.Fill(count);
                       self->Deliver();
                       if (!self->closed_) self->Read();
                     });
  }

  void Deliver() {
    const std::uint32_t length = input_.ClaimedLength().value_or(0);
    if (length > kMaxInternalFrameBytes || !call_.done ||
        input_.bytes().size() > rpc::kLengthBytes + length) {
      return Close({Code::kUnavailable, "it has sent something other than one reply"});
    }
    const std::optional<std::string_view> message = input_.Message();
    if (!message) return;
    input_.Consume(rpc::kLengthBytes + length);
    if (!ready_) {
      if (Survives(options_.check_greeting(*message))) SendCall();
      return;
    }
    idle_since_ = Clock::now();
    std::exchange(call_.done, nullptr)(*message);
  }

  const std::string address_;
  const rpc::ConnectOptions& options_;
  const Clock::time_point opened_at_ = Clock::now();
  rpc::Stream stream_;
  rpc::FrameBuffer input_;
  std::string output_;
  Call call_;                     // The last one, which is under way while it has its `done`.
  std::uint64_t job_client_ = 0;  // The client's connection that this one stands for, or 0.
  Clock::time_point left_at_;     // When the caller was first seen to have left.
  Clock::time_point idle_since_;
  bool ready_ = false;  // Connected and authenticated.
  bool writing_ = false;
  bool closed_ = false;
};

struct Forwarder::Loop {
  std::vector<std::shared_ptr<Connection>> connections;
  bool is_swept = false;
  bool closed = false;
};

Forwarder::Forwarder(rpc::EventLoops& loops, rpc::ConnectOptions options,
                     std::function<Status()> refusal)
    : event_loops_(loops),
      options_(std::move(options)),
      refusal_(std::move(refusal)),
      loops_(loops.size()) {}

Forwarder::~Forwarder() = default;

void Forwarder::SetActive(const std::string& address) {
  const MutexLock lock(mutex_);
  if (std::exchange(active_, address) != address) is_silent_ = false;
}

std::string Forwarder::active() const {
  const MutexLock lock(mutex_);
  return active_;
}

bool Forwarder::is_silent() const {
  const MutexLock lock(mutex_);
  return is_silent_;
}

void Forwarder::NotePoll(const std::string& address, bool timed_out) {
  const MutexLock lock(mutex_);
  if (address == active_) is_silent_ = timed_out;
}

void Forwarder::Send(const rpc::Struct& request, const Origin& origin,
                     Callback<std::string_view> done) {
  const Method& method = methods_.at(typeid(request));
  const bool is_of_job = !method.name_from_http.empty();
  const bool by_http = origin.connection_id == 0;
  // The compact protocol is the smaller, so what fitted the client's frame fits this one.
  Result<std::string> frame = rpc::EncodeCall(
      {rpc::Protocol::kCompact, is_of_job && by_http ? method.name_from_http : method.name},
      request, kMaxFrameBytes);
  if (!frame.ok()) return done(frame.status());
  const std::size_t loop = event_loops_.Current().value_or(0);
  const auto call = std::make_shared<Call>(Call{
      *std::move(frame), origin, is_of_job && !by_http, WritesPoints(request), OnlyReads(request),
      typeid(request) == typeid(internal::FollowRequest), std::move(done)});
  // A timer lets the loop first poll its sockets, and so see whether the client has already left.
  event_loops_.After(
      {}, [this, loop, call] { Begin(loop, std::move(*call)); }, loop);
}

void Forwarder::Begin(std::size_t loop, Call call) {
  Loop& own = loops_[loop];
  const std::string address = active();
  if (address.empty() || own.closed) return call.done(Refusal());
  if (call.is_poll) {
    call.done = [this, address, start = Clock::now(),
                 done = std::move(call.done)](const Result<std::string_view>& reply) {
      NotePoll(address, !reply.ok() && Clock::now() >= start + kForwardingConnectTimeout);
      done(reply);
    };
  } else if (is_silent()) {
    return call.done(CannotPassOn(Code::kStandby, address, "it does not answer"));
  }
  const std::uint64_t job_client = call.keeps_job ? call.origin.connection_id : 0;
  for (const std::shared_ptr<Connection>& connection : own.connections) {
    if (connection->IsFreeFor(address, job_client, call.is_poll))
      return connection->Begin(std::move(call));
  }
  if (!call.is_poll && own.connections.size() >= kMaxForwardingConnections) {
    return call.done(Error(Code::kOverloaded, "this standby is already passing {} calls on",
                           kMaxForwardingConnections));
  }
  const auto connection =
      std::make_shared<Connection>(event_loops_.context(loop), address, options_);
  own.connections.push_back(connection);
  connection->Begin(std::move(call));
  if (!std::exchange(own.is_swept, true)) Sweep(loop);
}

void Forwarder::Sweep(std::size_t loop) {
  Loop& own = loops_[loop];
  const std::string address = active();
  const bool silent = is_silent();
  for (const std::shared_ptr<Connection>& connection : own.connections)
    connection->CloseUnlessWanted(address, silent, Clock::now());
  std::erase_if(own.connections, [](const auto& connection) { return connection->closed(); });
  own.is_swept = !own.connections.empty();
  if (own.is_swept)
    event_loops_.After(
        kSweepInterval, [this, loop] { Sweep(loop); }, loop);
}

void Forwarder::Close() {
  for (std::size_t loop = 0; loop < loops_.size(); ++loop) {
    event_loops_.RunAndWait(loop, [&own = loops_[loop]] {
      own.closed = true;
      for (const std::shared_ptr<Connection>& connection : std::exchange(own.connections, {}))
        connection->Close({Code::kUnavailable, "it is stopping"});
    });
  }
}

}  // namespace gorgeous::coordinator
