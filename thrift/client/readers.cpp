#include "thrift/client/readers.h"

#include <algorithm>
#include <random>

#include "thrift/client/probe.h"

namespace gorgeous::client {
namespace {

// A search may take long, so a silent coordinator is only asked, on another connection, whether it
// still runs.
constexpr std::chrono::milliseconds kSilenceBeforeGreeting{500};
constexpr std::chrono::seconds kGreetingTimeout{1};
// While another coordinator could answer, each of those waits takes only one of this many parts of
// the call's remaining time, but no less than a healthy one may need.
constexpr int kPartsOfTimeLeft = 4;
constexpr Clock::duration kShortestWait = std::chrono::milliseconds(100);
constexpr Clock::duration kFirstRest = std::chrono::milliseconds(500);
constexpr Clock::duration kLongestRest = std::chrono::seconds(16);
// Each try of a frozen one holds a call up, so it rests this many times as long at once.
constexpr int kRestsOfFrozen = 8;

}  // namespace

// The random start spreads the clients that make only one call.
Readers::Readers(const std::vector<rpc::Address>& addresses, const ClientOptions& options)
    : addresses_(addresses),
      options_(options),
      peers_(addresses.size()),
      last_first_(std::random_device()() % addresses.size()) {}

const std::vector<std::size_t>& Readers::NextOrder() {
  const Clock::time_point now = Clock::now();
  order_.clear();
  for (const bool resting : {false, true}) {
    for (std::size_t step = 1; step <= peers_.size(); ++step) {
      const std::size_t index = (last_first_ + step) % peers_.size();
      if ((now < peers_[index].rests_until) == resting) order_.push_back(index);
    }
  }
  last_first_ = order_.front();
  return order_;
}

void Readers::Rest(std::size_t index) {
  Peer& peer = peers_[index];
  peer.socket.reset();
  peer.rest = std::clamp(2 * peer.rest, kFirstRest, kLongestRest);
  peer.rests_until = Clock::now() + peer.rest;
}

Result<std::span<std::uint8_t>> Readers::Exchange(std::size_t index,
                                                  std::span<const std::uint8_t> request,
                                                  Clock::time_point end) {
  Peer& peer = peers_[index];
  const bool was_connected = peer.socket != nullptr;
  bool seems_frozen = false;
  auto reply = TryExchange(index, request, end, seems_frozen);
  // The connection may merely have been closed while it was idle.
  if (was_connected && !seems_frozen && reply.status().code() == Code::kUnavailable) {
    peer.socket.reset();
    reply = TryExchange(index, request, end, seems_frozen);
  }
  if (reply.ok()) return reply;
  if (seems_frozen) peer.rest = std::max(peer.rest, kRestsOfFrozen * kFirstRest);
  Rest(index);
  return reply;
}

Clock::time_point Readers::EndOfWait(std::size_t index, Clock::duration longest,
                                     Clock::time_point end) const {
  const Clock::time_point now = Clock::now();
  const Clock::duration part = std::max(kShortestWait, (end - now) / kPartsOfTimeLeft);
  for (std::size_t other = 0; other < peers_.size(); ++other) {
    if (other != index && peers_[other].rests_until <= now) longest = std::min(longest, part);
  }
  return std::min(end, now + longest);
}

Status Readers::Greet(std::size_t index, Clock::time_point end,
                      std::unique_ptr<FrameSocket>& socket) const {
  const Status role =
      Probe(addresses_[index], options_, EndOfWait(index, kGreetingTimeout, end), socket);
  return socket ? Status() : role;
}

Result<std::span<std::uint8_t>> Readers::TryExchange(std::size_t index,
                                                     std::span<const std::uint8_t> request,
                                                     Clock::time_point end, bool& seems_frozen) {
  const auto greet = [&](std::unique_ptr<FrameSocket>& socket) {
    Status greeted = Greet(index, end, socket);
    seems_frozen = greeted.code() == Code::kDeadlineExceeded;
    return greeted;
  };
  std::unique_ptr<FrameSocket>& socket = peers_[index].socket;
  if (!socket) RETURN_IF_ERROR(greet(socket));
  Clock::time_point due = EndOfWait(index, kSilenceBeforeGreeting, end);
  std::unique_ptr<FrameSocket> second;
  const Deadline deadline(end, [&] {
    if (Clock::now() < due) return Status();
    // One that refuses the connection is stopping, and first answers the calls in hand.
    const Status greeted = greet(second);
    due = EndOfWait(index, kSilenceBeforeGreeting, end);
    return seems_frozen ? greeted : Status();
  });
  RETURN_IF_ERROR(socket->Send(request, deadline));
  return socket->Receive(deadline);
}

}  // namespace gorgeous::client
