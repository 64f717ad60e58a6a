#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "tools/readers/byte_stream.h"

namespace gorgeous::readers {

// Several times what the largest vector and the largest payload take together.
inline constexpr std::size_t kMaxLineBytes = 4 << 20;

// Streams the lines of UTF-8 text that are not blank. Errors name the line, but not the file.
class LineReader {
 public:
  explicit LineReader(std::unique_ptr<ByteStream> stream) : stream_(std::move(stream)) {}

  // Without a byte-order mark or a line feed, and valid until the next call. Nothing at the end.
  Result<std::optional<std::string_view>> Next();

  // Waits until Next need not, or returns false at `deadline`.
  Result<bool> WaitForLine(std::chrono::steady_clock::time_point deadline);

  // Of the line that Next returned last, counted from 1.
  std::uint64_t line_number() const { return line_number_; }
  double progress() const { return stream_->progress(); }

 private:
  // Passes over blank lines, and says whether the buffer holds the next line or the end.
  Result<bool> FindLine();
  std::string_view Line() const;
  void PassLine();
  Status ReadMore();

  std::unique_ptr<ByteStream> stream_;
  std::string buffer_;
  // The next line starts at `start_`, and has no line feed before `end_`.
  std::size_t start_ = 0;
  std::size_t end_ = 0;
  bool ended_ = false;
  std::uint64_t lines_passed_ = 0;
  std::uint64_t line_number_ = 0;
};

}  // namespace gorgeous::readers
