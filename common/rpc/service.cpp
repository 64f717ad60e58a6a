#include "common/rpc/service.h"

#include <atomic>

#include "common/base/parallel.h"
#include "common/rpc/quote.h"

namespace gorgeous::rpc {
namespace {

// An unknown method's name is echoed in the reply's header only up to this length.
constexpr std::size_t kMaxEchoedMethodBytes = 256;

}  // namespace

struct Call::State {
  State(std::shared_ptr<Responder> way_back, Header call_header, std::uint32_t frame_limit)
      : responder(std::move(way_back)),
        header(std::move(call_header)),
        max_frame_bytes(frame_limit) {}

  ~State() {
    if (!answered) Send(EncodeError(header, {Code::kInternal, "the server lost the request"}));
  }

  void Send(std::string frame) {
    if (!answered.exchange(true)) responder->Respond(std::move(frame));
  }

  const std::shared_ptr<Responder> responder;
  const Header header;
  const std::uint32_t max_frame_bytes;
  std::atomic<bool> answered = false;
};

Call::Call(std::shared_ptr<Responder> responder, Header header, std::uint32_t max_frame_bytes)
    : state_(std::make_shared<State>(std::move(responder), std::move(header), max_frame_bytes)) {}

void Call::Reply(const Struct& reply) const {
  Result<std::string> frame = EncodeReply(state_->header, reply, state_->max_frame_bytes);
  if (!frame.ok()) return Fail(frame.status());
  state_->Send(*std::move(frame));
}

void Call::Fail(const Status& error) const { state_->Send(EncodeError(state_->header, error)); }

Protocol Call::protocol() const { return state_->header.protocol; }

std::uint64_t Call::connection_id() const { return state_->responder->connection_id(); }

void Service::Handle(std::string_view message, std::shared_ptr<Responder> responder) {
  Header header;
  const Status decoded = DecodeCallHeader(message, header);
  const auto method = methods_.find(header.method);
  if (!decoded.ok() || method == methods_.end()) {
    header.method.resize(std::min(header.method.size(), kMaxEchoedMethodBytes));
    if (!decoded.ok()) return responder->Respond(EncodeProtocolError(header, decoded.message()));
    return responder->Respond(EncodeUnknownMethod(
        header, fmt::format("unknown method {}: this is {}", Quote(header.method), name_)));
  }
  const Call call(std::move(responder), std::move(header), max_frame_bytes_);
  const auto run = [&] {
    method->second(message, call);
    return Status();
  };
  const Status status = CatchExceptions(std::ref(run));
  if (!status.ok()) call.Fail(status);
}

std::string Service::Refusal(std::string_view head, const Status& why) const {
  Header header;
  const Status decoded = DecodeCallHeader(head, header);
  if (decoded.ok() && methods_.contains(header.method)) return EncodeError(header, why);
  header.method.resize(std::min(header.method.size(), kMaxEchoedMethodBytes));
  return EncodeProtocolError(
      header, fmt::format("{} (this is {}, which speaks framed Thrift)", why.message(), name_));
}

void Service::Disconnected(std::uint64_t connection_id) {
  if (on_disconnect_) on_disconnect_(connection_id);
}

}  // namespace gorgeous::rpc
