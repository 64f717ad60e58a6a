#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

namespace gorgeous::rpc {

// A frame is a big-endian length of this many bytes, then a message of that length.
inline constexpr std::size_t kLengthBytes = 4;

// What a socket has delivered and nobody has used yet. It grows with the bytes that arrive, never
// with the length that a frame claims.
class FrameBuffer {
 public:
  std::string_view bytes() const { return {data_.get() + begin_, end_ - begin_}; }
  std::size_t capacity() const { return capacity_; }

  // The length that the first frame claims, once that much has arrived.
  std::optional<std::uint32_t> ClaimedLength() const;
  // The first frame's message, once all of it has arrived. Valid until the next Room.
  std::optional<std::string_view> Message() const;
  void Consume(std::size_t count) { begin_ += count; }

  // Where the next read goes; never empty. Tell Fill how much of it was used.
  std::span<char> Room();
  void Fill(std::size_t count) { end_ += count; }

 private:
  void MoveTo(std::size_t capacity);

  std::unique_ptr<char[]> data_;
  std::size_t capacity_ = 0;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
};

}  // namespace gorgeous::rpc
