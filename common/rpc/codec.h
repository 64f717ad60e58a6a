#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/status.h"

namespace apache::thrift {
class TBase;
}

// Encodes and decodes Thrift messages, so that servers need no generated processor or client. Every
// method of ours has the same shape:
//
// Reply method(1: Request request) throws (1: GorgeousError error)
//
// A frame is a message with its length in front. Decoders take a message, and encoders return a
// frame. Nothing here throws, and decoders refuse a size that the message is too short to hold.
namespace gorgeous::rpc {

// Any generated struct.
using Struct = apache::thrift::TBase;

enum class Protocol : std::uint8_t { kBinary, kCompact };

// The longest list that a request may hold. An element can take one byte on the wire and hundreds
// in memory, so the frame limit alone would not bound memory.
inline constexpr std::uint32_t kDefaultMaxListElements = 1 << 16;

struct Header {
  Protocol protocol = Protocol::kBinary;
  std::string method;
  std::int32_t sequence_id = 0;
};

// Reads the header of a call. `message` may be only the start of one. After a failure `header`
// holds as much as could be read, so that the error reply can still echo it.
Status DecodeCallHeader(std::string_view message, Header& header);
Status DecodeRequest(std::string_view message, std::uint32_t max_list_elements, Struct& request);
// Fills `reply`, or returns the error that the server sent.
Status DecodeReply(std::string_view message, Struct& reply);
// Returns the error in a reply that is known to be a refusal.
Status DecodeRefusal(std::string_view message);

Result<std::string> EncodeCall(const Header& header, const Struct& request,
                               std::uint32_t max_frame_bytes);
Result<std::string> EncodeReply(const Header& header, const Struct& reply,
                                std::uint32_t max_frame_bytes);
// Encodes a reply that throws a GorgeousError.
std::string EncodeError(const Header& header, const Status& error);
// These encode Thrift's own TApplicationException, for a message that is no call of one of the
// server's methods.
std::string EncodeUnknownMethod(const Header& header, const std::string& message);
std::string EncodeProtocolError(const Header& header, const std::string& message);

// Encodes a struct for storage, in the compact protocol, and returns `prefix` followed by it.
std::string EncodeCompact(std::string_view prefix, const Struct& value);
// Fails unless `bytes` is exactly one struct.
Status DecodeCompact(std::string_view bytes, std::uint32_t max_list_elements, Struct& value);

}  // namespace gorgeous::rpc
