#include "common/rpc/service.h"

#include <atomic>

#include "common/base/open_files.h"
#include "common/base/parallel.h"
#include "common/rpc/quote.h"

namespace gorgeous::rpc {
namespace {

// An unknown method's name is echoed in the reply's header only up to this length.
constexpr std::size_t kMaxEchoedMethodBytes = 256;

}  // namespace

struct Call::State {
  State(std::shared_ptr<Responder> way_back, Header call_header, std::uint32_t frame_limit,
        const RequestMeter& method_meter)
      : responder(std::move(way_back)),
        header(std::move(call_header)),
        max_frame_bytes(frame_limit),
        meter(method_meter) {}

  ~State() {
    if (answered) return;
    // An exception on some thread has dropped the call, and only the log has its text.
    constexpr const char* kLost = "the server lost the request";
    const Status lack = CheckCanOpenFile();
    Fail(lack.ok() ? Status(Code::kInternal, kLost) : lack.In(kLost));
  }

  void Fail(const Status& error) { Send(EncodeError(header, error), error.code()); }

  void Send(std::string frame, Code outcome) {
    if (answered.exchange(true)) return;
    meter.Record(arrived_at, outcome);
    responder->Respond(std::move(frame));
  }

  const std::shared_ptr<Responder> responder;
  const Header header;
  const std::uint32_t max_frame_bytes;
  const RequestMeter& meter;
  const Clock::time_point arrived_at = Clock::now();
  std::atomic<bool> answered = false;
};

Call::Call(std::shared_ptr<Responder> responder, Header header, std::uint32_t max_frame_bytes,
           const RequestMeter& meter)
    : state_(std::make_shared<State>(std::move(responder), std::move(header), max_frame_bytes,
                                     meter)) {}

void Call::Reply(const Struct& reply) const {
  Result<std::string> frame = EncodeReply(state_->header, reply, state_->max_frame_bytes);
  if (!frame.ok()) return Fail(frame.status());
  state_->Send(*std::move(frame), Code::kOk);
}

void Call::Fail(const Status& error) const { state_->Fail(error); }

Protocol Call::protocol() const { return state_->header.protocol; }

std::uint64_t Call::connection_id() const { return state_->responder->connection_id(); }

Cancellation Call::cancellation() const { return Cancellation(state_->responder->hang_up); }

Role Call::role() const { return state_->responder->role; }

void Call::SetRole(Role role) const { state_->responder->role = role; }

void Call::KeepConnectionFor(Clock::duration time) const {
  state_->responder->kept_until = Clock::now() + time;
}

void Service::Handle(std::string_view message, std::shared_ptr<Responder> responder) {
  Header header;
  const Status decoded = DecodeCallHeader(message, header);
  const auto method = methods_.find(header.method);
  if (!decoded.ok() || method == methods_.end()) {
    header.method.resize(std::min(header.method.size(), kMaxEchoedMethodBytes));
    if (!decoded.ok()) return responder->Respond(EncodeProtocolError(header, decoded.message()));
    if (const Status closed = PassGate(); !closed.ok()) {
      const Status allowed = Authorize(responder->role, Role::kReader);
      return responder->Respond(EncodeError(header, allowed.ok() ? closed : allowed));
    }
    return responder->Respond(EncodeUnknownMethod(
        header, fmt::format("unknown method {}: this is {}", Quote(header.method), name_)));
  }
  const Status allowed = Authorize(responder->role, method->second.needed);
  const Call call(std::move(responder), std::move(header), max_frame_bytes_, method->second.meter);
  if (!allowed.ok()) return call.Fail(allowed);
  if (method->second.needed != Role::kAnonymous) {
    if (const Status closed = PassGate(); !closed.ok()) return call.Fail(closed);
  }
  const auto run = [&] {
    method->second.run(message, call);
    return Status();
  };
  const Status status = CatchExceptions(std::ref(run));
  if (!status.ok()) call.Fail(status);
}

std::string Service::Refusal(std::string_view head, const Status& why) const {
  Header header;
  const Status decoded = DecodeCallHeader(head, header);
  const Status closed = PassGate();
  // Use the gate's code, which tells a client that nothing was done, but not its message, which
  // anonymous callers must not see.
  const Status error(closed.ok() || !why.retryable() ? why.code() : closed.code(), why.message());
  if (const auto method = methods_.find(header.method); decoded.ok() && method != methods_.end()) {
    method->second.meter.Record(Clock::now(), error.code());
    return EncodeError(header, error);
  }
  header.method.resize(std::min(header.method.size(), kMaxEchoedMethodBytes));
  if (decoded.ok() && !closed.ok()) return EncodeError(header, error);
  return EncodeProtocolError(
      header, fmt::format("{} (this is {}, which speaks framed Thrift)", why.message(), name_));
}

void Service::Disconnected(std::uint64_t connection_id) {
  if (on_disconnect_) on_disconnect_(connection_id);
}

}  // namespace gorgeous::rpc
