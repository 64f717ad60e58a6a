#include "common/rpc/codec.h"

#include <thrift/TApplicationException.h>
#include <thrift/TBase.h>
#include <thrift/protocol/TBinaryProtocol.h>
#include <thrift/protocol/TCompactProtocol.h>
#include <thrift/transport/TVirtualTransport.h>

#include <algorithm>
#include <cstring>
#include <limits>
#include <stdexcept>

#include "common/rpc/frame_buffer.h"

namespace gorgeous::rpc {
namespace {

namespace wire = apache::thrift::protocol;
using apache::thrift::TApplicationException;
using apache::thrift::TConfiguration;
using wire::TProtocol;

constexpr std::int16_t kRequestField = 1;
constexpr std::int16_t kSuccessField = 0;
constexpr std::int16_t kErrorField = 1;
// The fields of GorgeousError, which is coded by hand to keep generated code out of common/.
constexpr std::int16_t kCodeField = 1;
constexpr std::int16_t kMessageField = 2;
constexpr std::int16_t kRetryableField = 3;

constexpr int kMaxMessageDepth = 64;
// The most elements in all of a message's lists together. The servers' own messages take over 4
// bytes for each element, so they reach the frame limit first.
constexpr std::uint64_t kMaxMessageElements = 1 << 22;

constexpr std::uint32_t kNoLimit = std::numeric_limits<std::int32_t>::max();

// Thrift takes only shared pointers, even to objects that outlive its use of them. This one owns
// nothing, and so costs no allocation.
template <typename T>
std::shared_ptr<T> Unowned(T& object) {
  return {std::shared_ptr<T>(), &object};
}

TConfiguration& DefaultConfiguration() {
  static TConfiguration configuration(TConfiguration::DEFAULT_MAX_MESSAGE_SIZE,
                                      TConfiguration::DEFAULT_MAX_FRAME_SIZE, kMaxMessageDepth);
  return configuration;
}

// A Thrift transport that reads a message in place, or writes a frame that can be moved out.
class MemoryTransport : public apache::thrift::transport::TVirtualTransport<MemoryTransport> {
 public:
  MemoryTransport(std::string_view input, std::uint32_t max_output_bytes)
      : TVirtualTransport(Unowned(DefaultConfiguration())),
        input_(input),
        max_output_bytes_(max_output_bytes) {}

  std::uint32_t readAll(std::uint8_t* out, std::uint32_t count) {
    if (count > input_.size()) throw std::out_of_range("the frame ends inside the message");
    std::memcpy(out, input_.data(), count);
    consume(count);
    return count;
  }

  const std::uint8_t* borrow(std::uint8_t* /*scratch*/, const std::uint32_t* count) const {
    return *count <= input_.size() ? reinterpret_cast<const std::uint8_t*>(input_.data()) : nullptr;
  }

  void consume(std::uint32_t count) { input_.remove_prefix(count); }

  // Thrift calls it for every field, and inlining lets most copies be of a known size.
  [[gnu::always_inline]] void write(const std::uint8_t* bytes, std::uint32_t count) {
    if (written_ + count > output_.size()) Grow(written_ + count);
    std::memcpy(output_.data() + written_, bytes, count);
    written_ += count;
  }

  bool has_input() const { return !input_.empty(); }

  // For output that is no frame: it starts with `prefix`, in place of a length.
  void StartWith(std::string_view prefix) {
    output_ = prefix;
    written_ = prefix.size();
  }

  std::string TakeOutput() {
    output_.resize(written_);
    return std::move(output_);
  }

  std::string TakeFrame() {
    output_.resize(written_);
    const std::size_t length = written_ - kLengthBytes;
    for (std::size_t i = 0; i < kLengthBytes; ++i) {
      output_[i] = static_cast<char>(length >> (8 * (kLengthBytes - 1 - i)));
    }
    return std::move(output_);
  }

 private:
  [[gnu::cold, gnu::noinline]] void Grow(std::size_t needed) {
    constexpr std::size_t kSlackBytes = 512;
    const std::size_t most = kLengthBytes + max_output_bytes_;
    if (needed > most) throw std::length_error("frame limit");
    output_.resize(std::min(most, std::max(needed + kSlackBytes, 2 * output_.size())));
  }

  std::string_view input_;
  const std::uint32_t max_output_bytes_;
  std::string output_;
  std::size_t written_ = kLengthBytes;
};

// Limits the number of list elements that a protocol reads. Generated readers allocate a list's
// claimed size before they read any of it.
template <typename Base>
class ListCounting final : public Base {
 public:
  template <typename... Args>
  explicit ListCounting(std::uint32_t max_list_elements, Args... args)
      : Base(args...), max_list_elements_(max_list_elements) {}

  std::uint32_t readListBegin_virt(wire::TType& element_type, std::uint32_t& size) override {
    const std::uint32_t bytes = Base::readListBegin(element_type, size);
    if (size > max_list_elements_) {
      throw std::length_error(
          fmt::format("a list has {} elements, past the limit of {} elements: send smaller batches",
                      size, max_list_elements_));
    }
    elements_ += size;
    if (elements_ > kMaxMessageElements) {
      throw std::length_error(
          fmt::format("the lists together are past the limit of {} elements", kMaxMessageElements));
    }
    return bytes;
  }

 private:
  const std::uint32_t max_list_elements_;
  std::uint64_t elements_ = 0;
};

// Unless `max_claim` is 0, no string, list or map that is read may claim a larger size.
template <typename Work>
void WithProtocol(Protocol protocol, MemoryTransport& transport, std::int32_t max_claim,
                  std::uint32_t max_list_elements, const Work& work) {
  if (protocol == Protocol::kCompact) {
    ListCounting<wire::TCompactProtocolT<MemoryTransport>> compact(
        max_list_elements, Unowned(transport), max_claim, max_claim);
    work(compact);
  } else {
    ListCounting<wire::TBinaryProtocolT<MemoryTransport>> binary(
        max_list_elements, Unowned(transport), max_claim, max_claim, /*strict_read=*/false,
        /*strict_write=*/true);
    work(binary);
  }
}

Protocol ProtocolOf(std::string_view message) {
  return message.starts_with('\x82') ? Protocol::kCompact : Protocol::kBinary;
}

// Generated readers allocate what a string or a list claims before they read it, so neither may
// claim more elements than the message has bytes. Calls read_body(protocol, message type).
template <typename ReadBody>
Status Decode(std::string_view message, std::uint32_t max_list_elements, Header& header,
              const ReadBody& read_body) {
  if (message.empty()) return {Code::kInvalidArgument, "malformed frame: it is empty"};
  const auto size = static_cast<std::uint32_t>(message.size());
  header.protocol = ProtocolOf(message);
  try {
    MemoryTransport transport(message, 0);
    WithProtocol(header.protocol, transport, size, max_list_elements, [&](TProtocol& in) {
      wire::TMessageType type = wire::T_CALL;
      in.readMessageBegin(header.method, type, header.sequence_id);
      read_body(in, type);
    });
    return {};
  } catch (const wire::TProtocolException& error) {
    if (error.getType() == wire::TProtocolException::DEPTH_LIMIT) {
      return Error(Code::kLimitExceeded, "the message nests deeper than the limit of {}",
                   kMaxMessageDepth);
    }
    if (error.getType() != wire::TProtocolException::SIZE_LIMIT) {
      return Error(Code::kInvalidArgument, "malformed frame: {}", error.what());
    }
    return Error(Code::kInvalidArgument,
                 "malformed frame: a string or a list claims more than the frame's {} bytes", size);
  } catch (const std::length_error& error) {
    return {Code::kLimitExceeded, error.what()};
  } catch (const std::exception& error) {
    return Error(Code::kInvalidArgument, "malformed frame: {}", error.what());
  }
}

// Calls read_field(id, type) for each field of a struct, and skips those it returns false for.
template <typename ReadField>
void ReadStruct(TProtocol& in, const ReadField& read_field) {
  std::string name;
  in.readStructBegin(name);
  while (true) {
    wire::TType type = wire::T_STOP;
    std::int16_t id = 0;
    in.readFieldBegin(name, type, id);
    if (type == wire::T_STOP) break;
    if (!read_field(id, type)) in.skip(type);
    in.readFieldEnd();
  }
  in.readStructEnd();
}

Status ReadError(TProtocol& in) {
  std::int32_t code = 0;
  std::string message;
  ReadStruct(in, [&](std::int16_t id, wire::TType type) {
    if (id == kCodeField && type == wire::T_I32) return in.readI32(code) > 0;
    return id == kMessageField && type == wire::T_STRING && in.readString(message) > 0;
  });
  return {ErrorCodeOf(code), std::move(message)};
}

template <typename WriteBody>
std::string Encode(const Header& header, wire::TMessageType type, std::uint32_t max_frame_bytes,
                   const WriteBody& write_body) {
  MemoryTransport transport({}, max_frame_bytes);
  WithProtocol(header.protocol, transport, 0, 0, [&](TProtocol& out) {
    out.writeMessageBegin(header.method, type, header.sequence_id);
    write_body(out);
    out.writeMessageEnd();
  });
  return transport.TakeFrame();
}

// Arguments and results are both a struct with one field set, itself a struct.
template <typename WriteValue>
void WriteEnvelope(TProtocol& out, std::int16_t field, const WriteValue& write_value) {
  out.writeStructBegin("");
  out.writeFieldBegin("", wire::T_STRUCT, field);
  write_value();
  out.writeFieldEnd();
  out.writeFieldStop();
  out.writeStructEnd();
}

Result<std::string> EncodeStruct(const Header& header, wire::TMessageType type, const Struct& value,
                                 std::uint32_t max_frame_bytes) {
  const bool is_call = type == wire::T_CALL;
  try {
    return Encode(header, type, max_frame_bytes, [&](TProtocol& out) {
      WriteEnvelope(out, is_call ? kRequestField : kSuccessField, [&] { value.write(&out); });
    });
  } catch (const std::length_error&) {
    return Error(Code::kLimitExceeded,
                 "the {} would be past the frame limit of {} bytes: send smaller batches",
                 is_call ? "request" : "reply", max_frame_bytes);
  } catch (const std::exception& error) {
    return Error(Code::kInternal, "cannot encode a message: {}", error.what());
  }
}

std::string EncodeException(const Header& header, const TApplicationException& exception) {
  return Encode(header, wire::T_EXCEPTION, kNoLimit,
                [&](TProtocol& out) { exception.write(&out); });
}

// Without `reply` only an error will do.
Status DecodeOutcome(std::string_view message, Struct* reply) {
  Header header;
  std::optional<Status> outcome;
  const auto read_body = [&](TProtocol& in, wire::TMessageType message_type) {
    if (message_type == wire::T_EXCEPTION) {
      TApplicationException exception;
      exception.read(&in);
      outcome = Status(Code::kUnavailable, exception.what());
      return;
    }
    ReadStruct(in, [&](std::int16_t id, wire::TType type) {
      if (type != wire::T_STRUCT || (id != kSuccessField && id != kErrorField)) return false;
      if (id == kSuccessField && reply == nullptr) return false;
      if (id == kSuccessField) reply->read(&in);
      outcome = id == kSuccessField ? Status() : ReadError(in);
      return true;
    });
  };
  const Status decoded = Decode(message, kDefaultMaxListElements, header, read_body);
  if (!decoded.ok()) return Error(Code::kInternal, "bad reply: {}", decoded.message());
  if (!outcome) return {Code::kInternal, "bad reply: it has neither a result nor an error"};
  return *std::move(outcome);
}

}  // namespace

Status DecodeCallHeader(std::string_view message, Header& header) {
  // Clients from before the binary protocol had a version start with the method's length.
  if (!message.empty() && message[0] != '\x80' && message[0] != '\x82' && message[0] != '\0') {
    return {Code::kInvalidArgument,
            "malformed frame: it is in neither Thrift's binary nor its compact protocol"};
  }
  return Decode(message, kNoLimit, header, [](TProtocol&, wire::TMessageType type) {
    if (type != wire::T_CALL) throw std::invalid_argument("the message is not a call");
  });
}

Status DecodeRequest(std::string_view message, std::uint32_t max_list_elements, Struct& request) {
  Header header;
  return Decode(message, max_list_elements, header, [&](TProtocol& in, wire::TMessageType) {
    ReadStruct(in, [&](std::int16_t id, wire::TType type) {
      return id == kRequestField && type == wire::T_STRUCT && request.read(&in) > 0;
    });
  });
}

Status DecodeReply(std::string_view message, Struct& reply) {
  return DecodeOutcome(message, &reply);
}

Status DecodeRefusal(std::string_view message) { return DecodeOutcome(message, nullptr); }

Result<std::string> EncodeCall(const Header& header, const Struct& request,
                               std::uint32_t max_frame_bytes) {
  return EncodeStruct(header, wire::T_CALL, request, max_frame_bytes);
}

Result<std::string> EncodeReply(const Header& header, const Struct& reply,
                                std::uint32_t max_frame_bytes) {
  return EncodeStruct(header, wire::T_REPLY, reply, max_frame_bytes);
}

std::string EncodeError(const Header& header, const Status& error) {
  return Encode(header, wire::T_REPLY, kNoLimit, [&](TProtocol& out) {
    WriteEnvelope(out, kErrorField, [&] {
      out.writeStructBegin("");
      out.writeFieldBegin("", wire::T_I32, kCodeField);
      out.writeI32(static_cast<std::int32_t>(error.code()));
      out.writeFieldEnd();
      out.writeFieldBegin("", wire::T_STRING, kMessageField);
      out.writeString(error.message());
      out.writeFieldEnd();
      out.writeFieldBegin("", wire::T_BOOL, kRetryableField);
      out.writeBool(error.retryable());
      out.writeFieldEnd();
      out.writeFieldStop();
      out.writeStructEnd();
    });
  });
}

std::string EncodeUnknownMethod(const Header& header, const std::string& message) {
  return EncodeException(header, {TApplicationException::UNKNOWN_METHOD, message});
}

std::string EncodeProtocolError(const Header& header, const std::string& message) {
  return EncodeException(header, {TApplicationException::PROTOCOL_ERROR, message});
}

std::string EncodeCompact(std::string_view prefix, const Struct& value) {
  MemoryTransport transport({}, kNoLimit);
  transport.StartWith(prefix);
  WithProtocol(Protocol::kCompact, transport, 0, 0, [&](TProtocol& out) { value.write(&out); });
  return transport.TakeOutput();
}

Status DecodeCompact(std::string_view bytes, std::uint32_t max_list_elements, Struct& value) {
  try {
    MemoryTransport transport(bytes, 0);
    WithProtocol(Protocol::kCompact, transport, static_cast<std::int32_t>(bytes.size()),
                 max_list_elements, [&](TProtocol& in) { value.read(&in); });
    if (transport.has_input()) return {Code::kInvalidArgument, "bytes follow the struct"};
    return {};
  } catch (const std::exception& error) {
    return {Code::kInvalidArgument, error.what()};
  }
}

}  // namespace gorgeous::rpc
