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

// Holds the bytes that a socket has delivered until they form a whole frame. It grows as bytes
// arrive, so a peer cannot make it allocate much merely by claiming a long frame.
class FrameBuffer {
 public:
  static constexpr std::size_t kFirstBytes = 8 << 10;

  // It has room for at least `least_bytes` from the first read on.
  explicit FrameBuffer(std::size_t least_bytes = kFirstBytes) : least_bytes_(least_bytes) {}

  std::string_view bytes() const { return {data_.get() + begin_, end_ - begin_}; }
  std::size_t capacity() const { return capacity_; }

  // The length that the first frame claims, or nothing until its length prefix has arrived.
  std::optional<std::uint32_t> ClaimedLength() const;
  // The first frame's message, or nothing until all of it has arrived. It is valid until the next
  // call of FreeSpace.
  std::optional<std::string_view> Message() const;
  void Consume(std::size_t count) { begin_ += count; }

  // Returns the free space for the next read, which is never empty. Afterwards, pass Fill the
  // number of bytes read.
  std::span<char> FreeSpace();
  void Fill(std::size_t count) { end_ += count; }

 private:
  void MoveTo(std::size_t capacity);

  std::size_t least_bytes_;
  std::unique_ptr<char[]> data_;
  std::size_t capacity_ = 0;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
};

}  // namespace gorgeous::rpc
