#include "thrift/client/active_finder.h"

#include <algorithm>

#include "common/rpc/codec.h"
#include "thrift/api_limits.h"

namespace gorgeous::client {
namespace {

constexpr std::chrono::milliseconds kHeadStart{250};
constexpr std::chrono::milliseconds kAskingPause{100};
// A coordinator's port is closed for a moment as it takes over, so one refusal proves nothing.
constexpr int kFailuresOfAnAbsentee = 3;

Status CallOnce(FrameSocket& socket, const char* method, const rpc::Struct& request,
                rpc::Struct& reply, const Deadline& deadline) {
  ASSIGN_OR_RETURN(const std::string frame,
                   rpc::EncodeCall({.method = method}, request, kMaxFrameBytes));
  const std::span bytes(reinterpret_cast<const std::uint8_t*>(frame.data()), frame.size());
  RETURN_IF_ERROR(socket.Send(bytes.subspan(sizeof(std::uint32_t)), deadline));
  ASSIGN_OR_RETURN(const auto message, socket.Receive(deadline));
  return rpc::DecodeReply({reinterpret_cast<const char*>(message.data()), message.size()}, reply);
}

}  // namespace

ActiveFinder::ActiveFinder(const std::vector<rpc::Address>& addresses, std::size_t favourite,
                           const ClientOptions& options)
    : addresses_(addresses), favourite_(favourite), options_(options), tries_(addresses.size()) {
  threads_.reserve(addresses.size());
  for (std::size_t i = 0; i < addresses.size(); ++i) {
    threads_.emplace_back([this, i] { KeepAsking(i); });
  }
}

ActiveFinder::~ActiveFinder() {
  {
    const std::lock_guard lock(mutex_);
    over_ = true;
  }
  changed_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

std::optional<std::size_t> ActiveFinder::Poll() {
  const std::lock_guard lock(mutex_);
  return found_ ? std::optional(found_->index) : std::nullopt;
}

Result<ActiveFinder::Found> ActiveFinder::Await(std::chrono::steady_clock::time_point give_up,
                                                bool patient) {
  std::unique_lock lock(mutex_);
  changed_.wait_until(lock, give_up, [&] { return found_ || IsHopeless(patient); });
  changed_.wait(lock, [this] { return found_ || std::ranges::all_of(tries_, &Tries::failures); });
  if (!found_) return Explain();
  return std::move(*found_);
}

void ActiveFinder::KeepAsking(std::size_t index) {
  std::unique_ptr<FrameSocket> socket;
  std::unique_lock lock(mutex_);
  if (index != favourite_) {
    changed_.wait_for(lock, kHeadStart,
                      [this] { return over_ || tries_[favourite_].failures > 0; });
  }
  while (!over_) {
    lock.unlock();
    const Status outcome = Ask(index, socket);
    if (!outcome.ok() && outcome.code() != Code::kStandby) socket.reset();
    lock.lock();
    changed_.notify_all();
    if (over_) return;
    if (outcome.ok()) {
      found_ = {index, std::move(socket)};
      over_ = true;
      return;
    }
    // Only the failures since the last sign of a coordinator count.
    tries_[index] = {outcome, outcome.code() == Code::kStandby ? 1 : tries_[index].failures + 1};
    changed_.wait_for(lock, kAskingPause, [this] { return over_; });
  }
}

Status ActiveFinder::Ask(std::size_t index, std::unique_ptr<FrameSocket>& socket) {
  const Deadline deadline(std::chrono::steady_clock::now() + options_.connect_timeout, [this] {
    const std::lock_guard lock(mutex_);
    return over_ ? Status(Code::kCancelled, "no longer wanted") : Status();
  });
  if (!socket) {
    ASSIGN_OR_RETURN(FrameSocket opened,
                     FrameSocket::Connect(addresses_[index], options_.tls.get(), deadline));
    socket = std::make_unique<FrameSocket>(std::move(opened));
    if (!options_.api_key.empty()) {
      api::AuthenticateRequest request;
      request.key = options_.api_key;
      api::AuthenticateReply nothing;
      RETURN_IF_ERROR(CallOnce(*socket, "authenticate", request, nothing, deadline));
    }
  }
  // The cheapest call that a standby refuses: no job is of a collection without a name.
  api::ListJobsRequest request;
  request.__set_collection("");
  api::ListJobsReply none;
  return CallOnce(*socket, "listJobs", request, none, deadline);
}

bool ActiveFinder::IsHopeless(bool patient) const {
  const auto refuses = [](const Tries& tries) {
    return !tries.last.ok() && !tries.last.retryable();
  };
  if (patient) return std::ranges::all_of(tries_, refuses);
  return std::ranges::all_of(tries_, [&](const Tries& tries) {
    return refuses(tries) || tries.last.code() == Code::kDeadlineExceeded ||
           tries.failures >= kFailuresOfAnAbsentee;
  });
}

Status ActiveFinder::Explain() const {
  Code code = Code::kUnavailable;
  bool any_standby = false;
  std::string causes;
  for (std::size_t i = 0; i < tries_.size(); ++i) {
    const Status& cause = tries_[i].last;
    if (!cause.retryable()) code = cause.code();
    any_standby |= cause.code() == Code::kStandby;
    causes +=
        fmt::format("{}{} ({})", i == 0 ? "" : " or ", addresses_[i].ToString(), cause.message());
  }
  return Error(code, "cannot reach {} coordinator at {}", any_standby ? "an active" : "a", causes);
}

}  // namespace gorgeous::client
