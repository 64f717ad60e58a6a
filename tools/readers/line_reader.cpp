#include "tools/readers/line_reader.h"

#include <algorithm>

#include "common/base/strings.h"

namespace gorgeous::readers {
namespace {

constexpr std::size_t kTextChunkBytes = 64 << 10;
constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";

bool IsUtf16(std::string_view start) {
  return start.starts_with("\xFF\xFE") || start.starts_with("\xFE\xFF") ||
         start.starts_with(std::string_view("{\0", 2)) ||
         start.starts_with(std::string_view("\0{", 2));
}

}  // namespace

Result<std::optional<std::string_view>> LineReader::Next() {
  while (true) {
    ASSIGN_OR_RETURN(const bool found, FindLine());
    if (found) break;
    RETURN_IF_ERROR(ReadMore());
  }
  if (start_ == buffer_.size()) return std::optional<std::string_view>();
  const std::string_view line = Line();
  PassLine();
  line_number_ = lines_passed_;
  return std::optional(line);
}

Result<bool> LineReader::WaitForLine(std::chrono::steady_clock::time_point deadline) {
  while (true) {
    ASSIGN_OR_RETURN(const bool found, FindLine());
    if (found || !stream_->WaitForBytes(deadline)) return found;
    RETURN_IF_ERROR(ReadMore());
  }
}

Result<bool> LineReader::FindLine() {
  while (start_ < buffer_.size()) {
    if (lines_passed_ == 0 && IsUtf16(buffer_)) {
      return Status(Code::kInvalidArgument, "the text is UTF-16: save it as UTF-8");
    }
    end_ = std::min(buffer_.find('\n', end_), buffer_.size());
    if (end_ - start_ > kMaxLineBytes) {
      return Error(Code::kLimitExceeded, "line {} is longer than the limit of {} MiB",
                   lines_passed_ + 1, kMaxLineBytes >> 20);
    }
    if (end_ == buffer_.size() && !ended_) return false;
    if (!Trim(Line()).empty()) return true;
    PassLine();
  }
  return ended_;
}

std::string_view LineReader::Line() const {
  std::string_view line = std::string_view(buffer_).substr(start_, end_ - start_);
  // On any line, since files are joined with cat.
  if (line.starts_with(kByteOrderMark)) line.remove_prefix(kByteOrderMark.size());
  return line;
}

void LineReader::PassLine() {
  start_ = end_ = std::min(end_ + 1, buffer_.size());
  ++lines_passed_;
}

Status LineReader::ReadMore() {
  buffer_.erase(0, start_);
  end_ -= std::exchange(start_, 0);
  const std::size_t kept = buffer_.size();
  buffer_.resize(kept + kTextChunkBytes);
  const Result<std::size_t> got = stream_->ReadSome(std::span(buffer_).subspan(kept));
  buffer_.resize(kept + (got.ok() ? *got : 0));
  ended_ = got.ok() && *got == 0;
  return got.status();
}

}  // namespace gorgeous::readers
