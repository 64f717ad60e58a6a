#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "thrift/client/client.h"
#include "thrift/client/frame_socket.h"

namespace gorgeous::client {

// The connections over which a client spreads its searches and reads: one to each coordinator,
// taken in turn. A coordinator that has failed *rests* for a while, and is asked only if no other
// can answer.
class Readers {
 public:
  // Both references must outlive it.
  Readers(const std::vector<rpc::Address>& addresses, const ClientOptions& options);

  // The indexes of all addresses, in the order in which the next call should try them.
  const std::vector<std::size_t>& NextOrder();

  // Returns the reply, which is valid until the next exchange with that coordinator. It gives up at
  // `end`, and earlier on a coordinator that seems frozen. After a failure that one rests.
  Result<std::span<std::uint8_t>> Exchange(std::size_t index, std::span<const std::uint8_t> request,
                                           Clock::time_point end);

  // Closes the connection, and lets the coordinator rest, twice as long as the last time.
  void Rest(std::size_t index);
  void NoteAnswer(std::size_t index) { peers_[index].rest = {}; }

 private:
  struct Peer {
    std::unique_ptr<FrameSocket> socket;
    Clock::time_point rests_until;
    Clock::duration rest{};
  };

  // When a wait of at most `longest` for that coordinator ends, in a call that gives up at `end`.
  Clock::time_point EndOfWait(std::size_t index, Clock::duration longest,
                              Clock::time_point end) const;
  // Succeeds if the coordinator answers promptly, in either role. `socket` is then connected.
  Status Greet(std::size_t index, Clock::time_point end,
               std::unique_ptr<FrameSocket>& socket) const;
  Result<std::span<std::uint8_t>> TryExchange(std::size_t index,
                                              std::span<const std::uint8_t> request,
                                              Clock::time_point end, bool& seems_frozen);

  const std::vector<rpc::Address>& addresses_;
  const ClientOptions& options_;
  std::vector<Peer> peers_;
  std::vector<std::size_t> order_;
  std::size_t last_first_;
};

}  // namespace gorgeous::client
