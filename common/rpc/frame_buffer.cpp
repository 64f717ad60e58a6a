#include "common/rpc/frame_buffer.h"

#include <algorithm>
#include <cstring>

namespace gorgeous::rpc {
namespace {

// A connection keeps this much between frames, so that a batch of queries takes one read.
constexpr std::size_t kKeptBytes = 256 << 10;
constexpr std::size_t kGrowthFactor = 4;

}  // namespace

std::optional<std::uint32_t> FrameBuffer::ClaimedLength() const {
  if (bytes().size() < kLengthBytes) return std::nullopt;
  std::uint32_t length = 0;
  for (const char c : bytes().substr(0, kLengthBytes)) {
    length = length << 8 | static_cast<unsigned char>(c);
  }
  return length;
}

std::optional<std::string_view> FrameBuffer::Message() const {
  const std::optional<std::uint32_t> length = ClaimedLength();
  if (!length || bytes().size() - kLengthBytes < *length) return std::nullopt;
  return bytes().substr(kLengthBytes, *length);
}

std::span<char> FrameBuffer::FreeSpace() {
  const std::size_t held = end_ - begin_;
  if (capacity_ == 0 || (held == 0 && capacity_ > kKeptBytes)) {
    MoveTo(least_bytes_);
  } else if (held == capacity_) {
    const std::size_t frame_bytes = kLengthBytes + ClaimedLength().value_or(0);
    MoveTo(std::clamp(frame_bytes, held + least_bytes_, held * kGrowthFactor));
  } else if (begin_ > 0) {
    std::memmove(data_.get(), data_.get() + begin_, held);
  }
  begin_ = 0;
  end_ = held;
  return {data_.get() + end_, capacity_ - end_};
}

void FrameBuffer::MoveTo(std::size_t capacity) {
  auto data = std::make_unique_for_overwrite<char[]>(capacity);
  std::ranges::copy(bytes(), data.get());
  data_ = std::move(data);
  capacity_ = capacity;
}

}  // namespace gorgeous::rpc
