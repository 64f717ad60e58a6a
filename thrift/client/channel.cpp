#include "thrift/client/channel.h"

#include <thrift/TApplicationException.h>

#include "thrift/convert.h"

namespace gorgeous::client {

using std::chrono::steady_clock;

Channel::Channel(std::vector<rpc::Address> addresses, const ClientOptions& options)
    : addresses_(std::move(addresses)), options_(options) {}

Status Channel::Connect() {
  if (socket_) return {};
  std::string causes;
  for (std::size_t tried = 0; tried < addresses_.size(); ++tried) {
    const rpc::Address& address = addresses_[current_];
    auto socket = FrameSocket::Connect(address, steady_clock::now() + options_.connect_timeout);
    if (socket.ok()) {
      socket_ = *std::move(socket);
      return {};
    }
    causes += fmt::format("{}{} ({})", tried == 0 ? "" : " or ", address.ToString(),
                          socket.status().message());
    current_ = (current_ + 1) % addresses_.size();
  }
  return Error(Code::kUnavailable, "cannot reach a coordinator at {}", causes);
}

Status Channel::Run(const std::function<void()>& encode, const std::function<void()>& decode,
                    const CallTraits& traits) {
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

  if (socket_ && !traits.repeatable && socket_->PeerClosed()) socket_.reset();
  const bool may_repeat = traits.repeatable && socket_.has_value();
  auto reply = Exchange({request, request_bytes}, traits);
  if (may_repeat && reply.status().code() == Code::kUnavailable) {
    reply = Exchange({request, request_bytes}, traits);
  }
  return reply.ok() ? Decode(*reply, decode) : reply.status();
}

Result<std::span<std::uint8_t>> Channel::Exchange(std::span<const std::uint8_t> request,
                                                  const CallTraits& traits) {
  RETURN_IF_ERROR(Connect());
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
