#pragma once

#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "common/rpc/frame_buffer.h"

// A multiplexed connection carries many calls at once, so that those which are ready together share
// a write and a wake-up. Only the cluster's servers may open one.
//
// The client sends kMultiplexFrame, and the server echoes it. From then on each message, in both
// directions, starts with a slot: a little-endian u16 that the client chose for the call. Replies
// come in any order, one for each call, and the client uses a slot again only after its reply. A
// slot with no message after it tells the server that the call's reply is no longer wanted.
namespace gorgeous::rpc {

// No Thrift message starts with this byte.
inline constexpr std::string_view kMultiplexFrame{"\0\0\0\x0a\xf7multiplex", 14};
inline constexpr std::string_view kMultiplexMessage = kMultiplexFrame.substr(kLengthBytes);

using Slot = std::uint16_t;
inline constexpr std::size_t kSlots = 4096;

// So much input is taken in one read.
inline constexpr std::size_t kMultiplexedReadBytes = 128 << 10;

// Appends the frame that carries `message` for the call in `slot`.
inline void AppendInSlot(Slot slot, std::string_view message, std::string& out) {
  const std::size_t length = sizeof(slot) + message.size();
  for (std::size_t i = kLengthBytes; i-- > 0;) out.push_back(static_cast<char>(length >> (8 * i)));
  out.append(reinterpret_cast<const char*>(&slot), sizeof(slot));
  out.append(message);
}

// Takes the slot off the front of `message`. Returns kSlots if there is no valid one.
inline Slot TakeSlot(std::string_view& message) {
  Slot slot = kSlots;
  if (message.size() < sizeof(slot)) return slot;
  std::memcpy(&slot, message.data(), sizeof(slot));
  message.remove_prefix(sizeof(slot));
  return slot < kSlots ? slot : kSlots;
}

}  // namespace gorgeous::rpc
