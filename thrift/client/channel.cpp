#include "thrift/client/channel.h"

#include <thrift/TApplicationException.h>

#include <random>
#include <thread>

#include "thrift/convert.h"

namespace gorgeous::client {

using std::chrono::steady_clock;

constexpr std::chrono::duration<double> kFirstOverloadPause{0.1};
constexpr std::chrono::duration<double> kLongestOverloadPause{2};

Channel::Channel(std::vector<rpc::Address> addresses, ClientOptions options)
    : addresses_(std::move(addresses)), options_(std::move(options)) {}

Status Channel::Connect() {
  if (socket_) return {};
  std::string causes;
  Code code = Code::kUnavailable;
  for (std::size_t tried = 0; tried < addresses_.size(); ++tried) {
    const rpc::Address& address = addresses_[current_];
    auto socket = FrameSocket::Connect(address, options_.tls.get(),
                                       steady_clock::now() + options_.connect_timeout);
    if (socket.ok()) {
      socket_ = std::make_unique<FrameSocket>(*std::move(socket));
      return Authenticate();
    }
    if (!socket.status().retryable()) code = socket.status().code();
    causes += fmt::format("{}{} ({})", tried == 0 ? "" : " or ", address.ToString(),
                          socket.status().message());
    current_ = (current_ + 1) % addresses_.size();
  }
  return Error(code, "cannot reach a coordinator at {}", causes);
}

Status Channel::Authenticate() {
  if (options_.api_key.empty()) return {};
  api::AuthenticateRequest request;
  request.key = options_.api_key;
  api::AuthenticateReply nothing;
  ASSIGN_OR_RETURN(const auto message, Encode([&] { stub_.send_authenticate(request); }));
  ASSIGN_OR_RETURN(const auto reply, Exchange(message, {}));
  const Status outcome = Decode(reply, [&] { stub_.recv_authenticate(nothing); });
  return outcome.ok() || !socket_ ? outcome : Abandon(outcome);
}

Status Channel::Run(const std::function<void()>& encode, const std::function<void()>& decode,
                    const CallTraits& traits) {
  std::chrono::duration<double> pause = kFirstOverloadPause;
  for (int retries = 0;; ++retries, pause = std::min(2 * pause, kLongestOverloadPause)) {
    Status outcome = RunOnce(encode, decode, traits);
    if (outcome.code() != Code::kOverloaded || retries >= options_.overload_retries) return outcome;
    // The jitter keeps clients that were refused together from returning together.
    std::random_device random;
    std::this_thread::sleep_for(pause * std::uniform_real_distribution(0.5, 1.0)(random));
  }
}

Result<std::span<std::uint8_t>> Channel::Encode(const std::function<void()>& encode) {
  request_buffer_->resetBuffer();
  try {
    encode();
  } catch (const apache::thrift::TException& error) {
    return Error(Code::kLimitExceeded, "cannot encode the request: {}", error.what());
  }
  std::uint8_t* request = nullptr;
  std::uint32_t request_bytes = 0;
  request_buffer_->getBuffer(&request, &request_bytes);
  if (request_bytes > kMaxFrameBytes) {
    return Error(Code::kLimitExceeded, "the request takes {} bytes, but the limit is {}",
                 request_bytes, kMaxFrameBytes);
  }
  return std::span(request, request_bytes);
}

Status Channel::RunOnce(const std::function<void()>& encode, const std::function<void()>& decode,
                        const CallTraits& traits) {
  const auto ask = [&]() -> Result<std::span<std::uint8_t>> {
    RETURN_IF_ERROR(Connect());
    ASSIGN_OR_RETURN(const auto request, Encode(encode));
    return Exchange(request, traits);
  };
  if (socket_ && !traits.repeatable && socket_->PeerClosed()) socket_.reset();
  const bool may_repeat = traits.repeatable && socket_ != nullptr;
  auto reply = ask();
  if (may_repeat && reply.status().code() == Code::kUnavailable) reply = ask();
  return reply.ok() ? Decode(*reply, decode) : reply.status();
}

Result<std::span<std::uint8_t>> Channel::Exchange(std::span<const std::uint8_t> request,
                                                  const CallTraits& traits) {
  const Deadline deadline = steady_clock::now() + traits.server_time + options_.call_timeout;
  if (const Status sent = socket_->Send(request, deadline); !sent.ok()) return Abandon(sent);
  auto reply = socket_->Receive(deadline);
  if (!reply.ok()) return Abandon(reply.status());
  return reply;
}

Status Channel::Decode(std::span<std::uint8_t> reply, const std::function<void()>& decode) {
  reply_buffer_->resetBuffer(reply.data(), reply.size());
  // Generated readers allocate whatever size a message claims.
  const auto size_limit = static_cast<std::int32_t>(reply.size());
  reply_protocol_->setStringSizeLimit(size_limit);
  reply_protocol_->setContainerSizeLimit(size_limit);
  try {
    decode();
    return {};
  } catch (const api::GorgeousError& error) {
    return FromApi(error);
  } catch (const apache::thrift::TApplicationException& error) {
    return Abandon(Error(Code::kFailedPrecondition,
                         "{}: is this a coordinator, and of a recent version?", error.what()));
  } catch (const std::exception& error) {
    return Abandon(Error(Code::kInternal, "the reply is malformed: {}", error.what()));
  }
}

Status Channel::Abandon(const Status& cause) {
  socket_.reset();
  const std::string address = addresses_[current_].ToString();
  current_ = (current_ + 1) % addresses_.size();
  return cause.In("coordinator " + address);
}

}  // namespace gorgeous::client
