#pragma once

#include <boost/asio/steady_timer.hpp>
#include <memory>
#include <string>
#include <unordered_set>
#include <vector>

#include "common/rpc/frame_client.h"
#include "common/rpc/multiplexing.h"
#include "common/rpc/stream.h"

namespace gorgeous::rpc {

class Link;

// One loop's connections to one address.
struct Peer {
  std::unordered_set<std::shared_ptr<Link>> links;
  // The most recently used is taken first, so that surplus connections stay idle and close.
  std::vector<Link*> idle;
  Link* multiplexed = nullptr;  // The one that takes brief exchanges.
  std::size_t exchanges = 0;
};

// One connection of a FrameClient, for one exchange at a time or multiplexed. It keeps its Peer up
// to date. A read is always pending on it, so that it leaves the Peer as soon as the other side
// closes, not when the next request fails. Only its loop may use it.
class Link : public std::enable_shared_from_this<Link> {
 public:
  using ServerCheck = std::function<Status(std::int64_t)>;

  Link(boost::asio::io_context& context, Peer& peer, std::uint32_t max_frame_bytes,
       const ConnectOptions& connect_options, bool multiplexed);

  void Connect(const Address& address);
  // The link must be idle or new, or else be its Peer's multiplexed one.
  void Begin(std::string frame, Clock::time_point deadline, FrameClient::Done done,
             Interest interest);
  // As in FrameClient.
  void AbandonUnwanted(const ServerCheck& check);
  // Closes the connection, removes it from the Peer, and fails the exchanges under way.
  void Close(const Status& why);

 private:
  struct Exchange {
    FrameClient::Done done;  // Null if the slot is free, or the exchange has been abandoned.
    Interest interest;
    Clock::time_point deadline;
    std::uint64_t reads_before = 0;  // What `reads_` was when it began.
    int sweeps_cancelled = 0;
    bool awaits_reply = false;
  };

  bool Survives(const Status& outcome);
  void Send();
  void Read();
  Status Deliver(std::string_view message);
  FrameClient::Done End(Exchange& exchange);
  void AbandonIf(const std::function<Status(Exchange&)>& check);
  void Retire();
  void Rest();
  void WakeAt(Clock::time_point time);
  void CheckDeadlines();

  Peer& peer_;
  const std::uint32_t max_frame_bytes_;
  const ConnectOptions& connect_options_;
  const bool multiplexed_;
  Stream stream_;
  boost::asio::steady_timer timer_;
  Clock::time_point timer_due_ = Clock::time_point::max();
  Clock::time_point idle_since_;

  std::vector<Exchange> exchanges_;  // By slot.
  std::vector<Slot> free_slots_;
  std::size_t wanted_ = 0;  // The exchanges that have a `done`.

  std::string output_;
  std::string sending_;  // Not empty while a write is pending.
  FrameBuffer input_;
  std::uint64_t reads_ = 0;

  bool connected_ = false;
  bool send_is_posted_ = false;
  // The replies that come before those of the exchanges, in this order.
  bool awaits_greeting_ = false;
  bool awaits_echo_ = false;
  bool closed_ = false;
};

}  // namespace gorgeous::rpc
