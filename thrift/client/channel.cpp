#include "thrift/client/channel.h"

#include <thrift/TApplicationException.h>

#include <random>
#include <thread>

#include "common/base/clock.h"
#include "thrift/client/active_finder.h"
#include "thrift/convert.h"

namespace gorgeous::client {

constexpr std::chrono::duration<double> kFirstOverloadPause{0.1};
constexpr std::chrono::duration<double> kLongestOverloadPause{2};
constexpr std::chrono::milliseconds kFailoverPause{100};
// A coordinator that has just taken over is UNAVAILABLE until it has heard from its nodes.
constexpr std::chrono::seconds kWarmUpTime{2};
// How long a coordinator may be silent before the others are asked whether one has taken over.
constexpr std::chrono::seconds kSuspicionTime{1};

namespace {

// Notices a failover while a call waits for its reply. Once the coordinator has been silent for
// kSuspicionTime, it asks the others whether one has become active.
class TakeoverWatch {
 public:
  TakeoverWatch(const std::vector<rpc::Address>& addresses, std::size_t awaited,
                const ClientOptions& options, Clock::time_point start)
      : addresses_(addresses), awaited_(awaited), options_(options), due_(start + kSuspicionTime) {}

  // Fails once another coordinator is active. Never blocks for long.
  Status Check() {
    if (Clock::now() < due_) return {};
    if (!finder_) finder_ = std::make_unique<ActiveFinder>(addresses_, awaited_, options_);
    const std::optional<std::size_t> active = finder_->Poll();
    if (!active) return {};
    if (*active != awaited_) {
      return Error(Code::kUnavailable, "it gave no reply, and {} has taken over",
                   addresses_[*active].ToString());
    }
    finder_.reset();
    due_ = Clock::now() + kSuspicionTime;
    return {};
  }

 private:
  const std::vector<rpc::Address>& addresses_;
  const std::size_t awaited_;
  const ClientOptions& options_;
  Clock::time_point due_;
  std::unique_ptr<ActiveFinder> finder_;
};

}  // namespace

Channel::Channel(std::vector<rpc::Address> addresses, ClientOptions options)
    : addresses_(std::move(addresses)), options_(std::move(options)) {}

Status Channel::Connect(Clock::time_point end) {
  if (socket_) return {};
  if (!has_several()) return ConnectToOnly(end);
  return ConnectToActive(Clock::now() + options_.outage_patience, end, /*wait_for_restart=*/false);
}

Status Channel::ConnectToOnly(Clock::time_point end) {
  auto socket = FrameSocket::Connect(addresses_[0], options_.tls.get(),
                                     std::min(end, Clock::now() + options_.connect_timeout));
  if (!socket.ok()) {
    const Code passing = Clock::now() < end ? Code::kUnavailable : Code::kDeadlineExceeded;
    return Error(socket.status().retryable() ? passing : socket.status().code(),
                 "cannot reach a coordinator at {} ({})", addresses_[0].ToString(),
                 socket.status().message());
  }
  socket_ = std::make_unique<FrameSocket>(*std::move(socket));
  return Authenticate(end);
}

Status Channel::ConnectToActive(Clock::time_point give_up, Clock::time_point end,
                                bool wait_for_restart) {
  ASSIGN_OR_RETURN(ActiveFinder::Found found,
                   ActiveFinder(addresses_, current_, options_, /*or_standby=*/!wait_for_restart)
                       .Await(give_up, end, wait_for_restart));
  current_ = found.index;
  socket_ = std::move(found.socket);
  return {};
}

Status Channel::Authenticate(Clock::time_point end) {
  if (options_.api_key.empty()) return {};
  api::AuthenticateRequest request;
  request.key = options_.api_key;
  api::AuthenticateReply nothing;
  ASSIGN_OR_RETURN(const auto message, Encode([&] { stub_.send_authenticate(request); }));
  ASSIGN_OR_RETURN(const auto reply, Exchange(message, end));
  const Status outcome = Decode(reply, [&] { stub_.recv_authenticate(nothing); });
  return outcome.ok() || !socket_ ? outcome : Abandon(outcome);
}

Status Channel::Run(const PendingCall& call) {
  std::chrono::duration<double> pause = kFirstOverloadPause;
  for (int retries = 0;; ++retries, pause = std::min(2 * pause, kLongestOverloadPause)) {
    const Clock::time_point start = Clock::now();
    Status outcome = !has_several() ? RunOnce(call)
                     : call.reads   ? RunOnAny(call)
                                    : RunWithFailover(call);
    if (outcome.code() != Code::kOverloaded || retries >= options_.overload_retries) return outcome;
    // A try that ran out of time would hide that nothing was done, so leave it as long as this one.
    const Clock::time_point now = Clock::now();
    if (call.end - now < pause + (now - start) + kFirstOverloadPause) return outcome;
    // The jitter keeps clients that were refused together from returning together.
    std::minstd_rand random(now.time_since_epoch().count());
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

Status Channel::RunOnce(const PendingCall& call) {
  const auto ask = [&]() -> Result<std::span<std::uint8_t>> {
    RETURN_IF_ERROR(Connect(call.end));
    ASSIGN_OR_RETURN(const auto request, Encode(call.encode));
    return Exchange(request, call.end);
  };
  if (socket_ && !call.repeatable && socket_->PeerClosed()) socket_.reset();
  const bool may_repeat = call.repeatable && socket_ != nullptr;
  auto reply = ask();
  if (may_repeat && reply.status().code() == Code::kUnavailable) reply = ask();
  return reply.ok() ? Decode(*reply, call.decode) : reply.status();
}

Status Channel::RunWithFailover(const PendingCall& call) {
  std::optional<Clock::time_point> first_failure;
  bool saw_outage = false;
  while (true) {
    if (socket_ && !call.repeatable && socket_->PeerClosed()) socket_.reset();
    if (!socket_) {
      const Clock::time_point start = Clock::now();
      RETURN_IF_ERROR(ConnectToActive(first_failure.value_or(start) + options_.outage_patience,
                                      call.end, /*wait_for_restart=*/true));
      saw_outage |= Clock::now() - start > kSuspicionTime;
    }
    ASSIGN_OR_RETURN(const auto request, Encode(call.encode));
    const auto reply = Exchange(request, call.end);
    Status outcome = reply.ok() ? Decode(*reply, call.decode) : reply.status();
    const bool may_repeat = outcome.code() == Code::kStandby ||
                            (outcome.code() == Code::kUnavailable && call.repeatable);
    if (!may_repeat) return outcome;
    saw_outage |= !socket_;
    if (!first_failure) first_failure = Clock::now();
    const Clock::duration waited = Clock::now() - *first_failure;
    if (waited >= options_.outage_patience || (!saw_outage && waited >= kWarmUpTime)) {
      return outcome;
    }
    if (call.end - Clock::now() <= kFailoverPause) return outcome;
    std::this_thread::sleep_for(kFailoverPause);
  }
}

Status Channel::RunOnAny(const PendingCall& call) {
  for (const std::size_t index : readers_.NextOrder()) {
    const auto name = [&] { return "coordinator " + addresses_[index].ToString(); };
    ASSIGN_OR_RETURN(const auto request, Encode(call.encode));
    const auto reply = readers_.Exchange(index, request, call.end);
    if (!reply.ok() && Clock::now() >= call.end) return reply.status().In(name());
    if (!reply.ok()) continue;
    bool must_leave = false;
    Status outcome = Decode(*reply, call.decode, must_leave);
    if (must_leave) {
      readers_.Rest(index);
      if (outcome.code() != Code::kStandby) return outcome.In(name());
      continue;
    }
    readers_.NoteAnswer(index);
    if (outcome.code() != Code::kUnavailable) return outcome;
  }
  return RunWithFailover(call);
}

Result<std::span<std::uint8_t>> Channel::Exchange(std::span<const std::uint8_t> request,
                                                  Clock::time_point end) {
  TakeoverWatch watch(addresses_, current_, options_, Clock::now());
  Deadline deadline(end);
  if (has_several()) deadline.interruption = [&watch] { return watch.Check(); };
  if (const Status sent = socket_->Send(request, deadline); !sent.ok()) return Abandon(sent);
  auto reply = socket_->Receive(deadline);
  if (!reply.ok()) return Abandon(reply.status());
  return reply;
}

Status Channel::Decode(std::span<std::uint8_t> reply, const std::function<void()>& decode) {
  bool must_leave = false;
  const Status outcome = Decode(reply, decode, must_leave);
  return must_leave ? Abandon(outcome) : outcome;
}

Status Channel::Decode(std::span<std::uint8_t> reply, const std::function<void()>& decode,
                       bool& must_leave) {
  reply_buffer_->resetBuffer(reply.data(), reply.size());
  // Generated readers allocate whatever size a message claims, so limit sizes to the reply's own.
  const auto size_limit = static_cast<std::int32_t>(reply.size());
  reply_protocol_->setStringSizeLimit(size_limit);
  reply_protocol_->setContainerSizeLimit(size_limit);
  try {
    decode();
    return {};
  } catch (const api::GorgeousError& error) {
    must_leave = error.code == api::ErrorCode::STANDBY;
    return FromApi(error);
  } catch (const apache::thrift::TApplicationException& error) {
    must_leave = true;
    return Error(Code::kFailedPrecondition, "{}: is this a coordinator, and of a recent version?",
                 error.what());
  } catch (const std::exception& error) {
    must_leave = true;
    return Error(Code::kInternal, "the reply is malformed: {}", error.what());
  }
}

Status Channel::Abandon(const Status& cause) {
  socket_.reset();
  const std::string address = addresses_[current_].ToString();
  current_ = (current_ + 1) % addresses_.size();
  return cause.In("coordinator " + address);
}

}  // namespace gorgeous::client
