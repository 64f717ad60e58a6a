#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/status.h"

namespace apache::thrift {
class TBase;
}

// Thrift messages for methods of the one shape that all of ours have:
//
//   Reply method(1: Request request) throws (1: GorgeousError error)
//
// Decoders take a message; encoders return a whole frame, length included. Nothing here throws,
// and no decoder believes a size that the message is too short to hold.
namespace gorgeous::rpc {

// Any generated struct.
using Struct = apache::thrift::TBase;

enum class Protocol : std::uint8_t { kBinary, kCompact };

// An element can take one byte on the wire and hundreds in memory.
inline constexpr std::uint32_t kDefaultMaxListElements = 1 << 16;

struct Header {
  Protocol protocol = Protocol::kBinary;
  std::string method;
  std::int32_t sequence_id = 0;
};

// Reads the header of a call, of which `message` may be only the start. After a failure `header`
// holds as much as could be read, which is still the best one to answer with.
Status DecodeCallHeader(std::string_view message, Header& header);
Status DecodeRequest(std::string_view message, std::uint32_t max_list_elements, Struct& request);
// Fills `reply`, or returns the error that the server sent.
Status DecodeReply(std::string_view message, Struct& reply);

Result<std::string> EncodeCall(const Header& header, const Struct& request,
                               std::uint32_t max_frame_bytes);
Result<std::string> EncodeReply(const Header& header, const Struct& reply,
                                std::uint32_t max_frame_bytes);
// As a GorgeousError.
std::string EncodeError(const Header& header, const Status& error);
// As Thrift's own exception, for a message that calls none of the server's methods.
std::string EncodeUnknownMethod(const Header& header, const std::string& message);
std::string EncodeProtocolError(const Header& header, const std::string& message);

// A struct on its own, in the compact protocol, for storing. It follows `prefix` in the result.
std::string EncodeCompact(std::string_view prefix, const Struct& value);
// Fails unless `bytes` is exactly one struct.
Status DecodeCompact(std::string_view bytes, std::uint32_t max_list_elements, Struct& value);

}  // namespace gorgeous::rpc
