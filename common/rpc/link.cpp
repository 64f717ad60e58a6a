#include "common/rpc/link.h"

#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>

#include "common/rpc/codec.h"

namespace gorgeous::rpc {
namespace {

// An idle connection is closed after this. It is below any server's idle timeout, so that no
// request is sent on a connection that the server is closing.
constexpr std::chrono::seconds kMaxIdleTime{30};
constexpr int kSweepsBeforeCancelling = 5;

}  // namespace

Link::Link(boost::asio::io_context& context, Peer& peer, std::uint32_t max_frame_bytes,
           const ConnectOptions& connect_options, bool multiplexed)
    : peer_(peer),
      max_frame_bytes_(max_frame_bytes),
      connect_options_(connect_options),
      multiplexed_(multiplexed),
      stream_(context),
      timer_(context),
      output_(connect_options.greeting),
      awaits_greeting_(!connect_options.greeting.empty()),
      awaits_echo_(multiplexed) {
  if (!multiplexed) return;
  output_ += kMultiplexFrame;
  input_ = FrameBuffer(kMultiplexedReadBytes);
}

void Link::Connect(const Address& address) {
  stream_.Connect(address, connect_options_.tls.get(),
                  [this, self = shared_from_this()](const Status& outcome) {
                    if (!Survives(outcome)) return;
                    connected_ = true;
                    Send();
                    Read();
                  });
}

void Link::Begin(std::string frame, Clock::time_point deadline, FrameClient::Done done,
                 Interest interest) {
  if (free_slots_.empty()) {
    free_slots_.push_back(exchanges_.size());
    exchanges_.emplace_back();
  }
  const Slot slot = free_slots_.back();
  free_slots_.pop_back();
  exchanges_[slot] = {std::move(done), std::move(interest), deadline, reads_, 0, true};
  ++wanted_;
  ++peer_.exchanges;
  WakeAt(deadline);
  if (!multiplexed_) {
    output_ = output_.empty() ? std::move(frame) : output_ + frame;
    return Send();
  }
  if (free_slots_.empty() && exchanges_.size() == kSlots) Retire();
  AppendInSlot(slot, std::string_view(frame).substr(kLengthBytes), output_);
  // This runs after the handlers that are ready now, whose requests then go in the same write.
  if (std::exchange(send_is_posted_, true)) return;
  boost::asio::post(timer_.get_executor(), [self = shared_from_this()] {
    self->send_is_posted_ = false;
    self->Send();
  });
}

void Link::AbandonUnwanted(const ServerCheck& check) {
  AbandonIf([&](Exchange& exchange) -> Status {
    const Interest& interest = exchange.interest;
    if (interest.cancellation.cancelled() && ++exchange.sweeps_cancelled >= kSweepsBeforeCancelling)
      return {Code::kDeadlineExceeded, "the call's client no longer waits"};
    return interest.server_id == 0 ? Status() : check(interest.server_id);
  });
}

void Link::Close(const Status& why) {
  if (std::exchange(closed_, true)) return;
  const std::shared_ptr<Link> self = shared_from_this();
  stream_.Close();
  timer_.cancel();
  Retire();
  std::erase(peer_.idle, this);
  peer_.links.erase(self);
  for (Exchange& exchange : exchanges_) {
    if (exchange.done) End(exchange)(why);
  }
}

bool Link::Survives(const Status& outcome) {
  if (!outcome.ok()) Close(outcome);
  return !closed_;
}

void Link::Send() {
  if (!connected_ || closed_ || !sending_.empty() || output_.empty()) return;
  const std::size_t sent = stream_.TryWrite(output_);
  if (sent == output_.size()) {
    output_.clear();
    if (!multiplexed_ || output_.capacity() > kMultiplexedReadBytes) output_.shrink_to_fit();
    return;
  }
  sending_.swap(output_);
  stream_.Write(std::string_view(sending_).substr(sent),
                [self = shared_from_this()](const Status& outcome) {
                  std::string().swap(self->sending_);
                  if (self->Survives(outcome)) self->Send();
                });
}

void Link::Read() {
  stream_.ReadSome(input_.FreeSpace(),
                   [this, self = shared_from_this()](const Status& outcome, std::size_t count) {
                     if (!Survives(outcome)) return;
                     input_.Fill(count);
                     ++reads_;
                     while (const std::optional<std::uint32_t> length = input_.ClaimedLength()) {
                       if (*length > max_frame_bytes_ + (multiplexed_ ? sizeof(Slot) : 0)) {
                         return Close(Error(Code::kLimitExceeded,
                                            "the reply's frame is {} bytes, but the limit is {}",
                                            *length, max_frame_bytes_));
                       }
                       const std::optional<std::string_view> message = input_.Message();
                       if (!message) break;
                       input_.Consume(kLengthBytes + *length);
                       if (!Survives(Deliver(*message))) return;
                     }
                     Read();
                   });
}

Status Link::Deliver(std::string_view message) {
  if (std::exchange(awaits_greeting_, false)) return connect_options_.check_greeting(message);
  if (std::exchange(awaits_echo_, false)) {
    return message == kMultiplexMessage ? Status() : DecodeRefusal(message);
  }
  const Slot slot = multiplexed_ ? TakeSlot(message) : 0;
  if (slot >= exchanges_.size() || !std::exchange(exchanges_[slot].awaits_reply, false) ||
      (!multiplexed_ && !input_.bytes().empty())) {
    return {Code::kUnavailable, "the server sent a reply that nothing asked for"};
  }
  free_slots_.push_back(slot);
  if (!exchanges_[slot].done) return {};
  const FrameClient::Done done = End(exchanges_[slot]);
  if (wanted_ == 0) Rest();
  done(message);
  return {};
}

FrameClient::Done Link::End(Exchange& exchange) {
  --wanted_;
  --peer_.exchanges;
  exchange.interest = {};
  return std::exchange(exchange.done, nullptr);
}

// Fails the exchanges that fail `check`, and tells the server to stop their work: by closing the
// connection, unless others still need that.
void Link::AbandonIf(const std::function<Status(Exchange&)>& check) {
  std::vector<std::pair<FrameClient::Done, Status>> abandoned;
  for (std::size_t slot = 0; slot < exchanges_.size(); ++slot) {
    Exchange& exchange = exchanges_[slot];
    Status wanted = exchange.done ? check(exchange) : Status();
    if (wanted.ok()) continue;
    // A connection that has been silent all along may be broken, without either side knowing yet.
    if (exchange.reads_before == reads_) Retire();
    if (multiplexed_) AppendInSlot(slot, {}, output_);
    abandoned.emplace_back(End(exchange), std::move(wanted));
  }
  if (abandoned.empty()) return;
  if (wanted_ == 0) Close({});
  Send();
  // This comes last, since a callback may begin another exchange.
  for (const auto& [done, why] : abandoned) done(why);
}

// Leaves later exchanges to another connection.
void Link::Retire() {
  if (peer_.multiplexed == this) peer_.multiplexed = nullptr;
}

// Keeps a link that has no exchange for the next, if it is fit for one.
void Link::Rest() {
  // The server may have refused a request before all of it was sent.
  if (multiplexed_ ? peer_.multiplexed != this : !sending_.empty()) return Close({});
  if (!multiplexed_) peer_.idle.push_back(this);
  idle_since_ = Clock::now();
  WakeAt(idle_since_ + kMaxIdleTime);
}

// Moving a timer costs a system call, so the timer is only ever moved earlier.
void Link::WakeAt(Clock::time_point time) {
  if (time >= timer_due_) return;
  timer_due_ = time;
  timer_.expires_at(time);
  timer_.async_wait([self = shared_from_this()](boost::system::error_code cancelled) {
    if (!cancelled && !self->closed_) self->CheckDeadlines();
  });
}

void Link::CheckDeadlines() {
  timer_due_ = Clock::time_point::max();
  const Clock::time_point now = Clock::now();
  if (wanted_ == 0) {
    return now < idle_since_ + kMaxIdleTime ? WakeAt(idle_since_ + kMaxIdleTime) : Close({});
  }
  Clock::time_point next = Clock::time_point::max();
  AbandonIf([&](const Exchange& exchange) -> Status {
    if (exchange.deadline <= now) return {Code::kDeadlineExceeded, "no reply before the deadline"};
    next = std::min(next, exchange.deadline);
    return {};
  });
  if (!closed_) WakeAt(next);
}

}  // namespace gorgeous::rpc
