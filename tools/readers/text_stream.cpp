#include "tools/readers/text_stream.h"

#include <algorithm>

#include "common/base/clock.h"

namespace gorgeous::readers {
namespace {

constexpr std::size_t kTextChunkBytes = 64 << 10;
constexpr std::size_t kSampleBytes = 1 << 20;
constexpr std::ptrdiff_t kLeastSampleLines = 16;
constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";

}  // namespace

TextPlace TextPlace::After(std::string_view text) const {
  TextPlace place = *this;
  for (std::size_t end = text.find('\n'); end != std::string_view::npos; end = text.find('\n')) {
    place = {.line = place.line + 1};
    text.remove_prefix(end + 1);
  }
  place.character += std::ranges::count_if(text, [](char byte) { return (byte & 0xC0) != 0x80; });
  return place;
}

Result<TextStream> TextStream::Open(std::unique_ptr<ByteStream> stream,
                                    const ReadOptions& options) {
  ASSIGN_OR_RETURN(const std::string_view start, stream->Peek(4));
  ASSIGN_OR_RETURN(Decoder decoder, Decoder::For(start, options.encoding));
  TextStream text(std::move(stream), std::move(decoder));
  for (std::uint64_t i = 0; i < options.skip_lines.value_or(0); ++i) {
    ASSIGN_OR_RETURN(const std::string_view line, text.HoldLine());
    if (text.held().empty()) break;
    RETURN_IF_ERROR(text.PassRow(line.size() + 1));
  }
  return text;
}

Status TextStream::ReadMore(Deadline deadline) {
  const std::size_t before = held().size();
  if (before > kMaxLineBytes) return TooLong();
  while (held().size() == before && !ended_) {
    if (deadline && fault_.ok() && !stream_->WaitForBytes(*deadline)) {
      return {Code::kDeadlineExceeded, "no more has come yet"};
    }
    RETURN_IF_ERROR(ReadChunk());
  }
  // The caller scans the row from its start after each call, so double the buffer to keep that
  // linear.
  while (held().size() < std::min(2 * before, kMaxLineBytes + 1) && !ended_ && fault_.ok() &&
         stream_->WaitForBytes(Clock::now())) {
    RETURN_IF_ERROR(ReadChunk());
  }
  return {};
}

Status TextStream::ReadSample() {
  for (std::size_t wanted = kSampleBytes; wanted <= 2 * kMaxLineBytes; wanted *= 2) {
    while (held().size() < wanted && !ended_) RETURN_IF_ERROR(ReadChunk());
    if (std::ranges::count(held(), '\n') >= kLeastSampleLines) break;
  }
  const bool fits = std::min(held().find('\n'), held().size()) <= kMaxLineBytes;
  return fits ? Status() : TooLong();
}

Result<std::string_view> TextStream::HoldLine(Deadline deadline) {
  while (!ended_ && held().find('\n') == std::string_view::npos) {
    RETURN_IF_ERROR(ReadMore(deadline));
  }
  return held().substr(0, held().find('\n'));
}

Status TextStream::ReadChunk() {
  RETURN_IF_ERROR(fault_);
  text_.erase(0, std::exchange(start_, 0));
  const std::size_t kept = undecoded_.size();
  undecoded_.resize(kept + kTextChunkBytes);
  const Result<std::size_t> got = stream_->ReadSome(std::span(undecoded_).subspan(kept));
  undecoded_.resize(kept + (got.ok() ? *got : 0));
  RETURN_IF_ERROR(got.status());

  std::string decoded;
  const bool assumed = decoder_.assumed();
  const Status outcome = decoder_.Decode(undecoded_, *got == 0, decoded);
  const std::size_t old_bytes = text_.size();
  Append(decoded);
  if (!outcome.ok()) {
    const TextPlace at = place_.After(text_);
    fault_ = outcome.In(fmt::format("line {}: character {}", at.line, at.character));
  } else if (decoder_.assumed() && !assumed) {
    const auto accent = std::find_if(text_.begin() + old_bytes, text_.end(),
                                     [](char byte) { return (byte & 0x80) != 0; });
    warning_ = fmt::format(
        "line {} is not UTF-8, so the file is read as windows-1252: if it is in another code "
        "page, name that with --encoding",
        place_.After({text_.begin(), accent}).line);
  }
  ended_ = *got == 0 && outcome.ok();
  return {};
}

void TextStream::Append(std::string_view decoded) {
  while (!decoded.empty()) {
    if (previous_ == '\r' && decoded.front() == '\n') decoded.remove_prefix(1);
    // A byte-order mark may start any line, since files are joined with cat.
    if ((previous_ == '\r' || previous_ == '\n') && decoded.starts_with(kByteOrderMark)) {
      decoded.remove_prefix(kByteOrderMark.size());
    }
    const auto end = std::ranges::find_if(decoded, [](char c) { return c == '\n' || c == '\r'; });
    const std::size_t bytes = end - decoded.begin();
    text_.append(decoded.substr(0, bytes));
    if (end == decoded.end()) {
      previous_ = bytes == 0 ? '\n' : decoded.back();
      return;
    }
    previous_ = *end;
    text_ += '\n';
    decoded.remove_prefix(bytes + 1);
  }
}

void TextStream::Pass(std::size_t bytes) {
  const std::string_view passed = held().substr(0, bytes);
  place_ = place_.After(passed);
  start_ += passed.size();
}

Status TextStream::PassRow(std::size_t bytes) {
  const std::string_view row = held().substr(0, bytes);
  if (row.size() - (row.ends_with('\n') ? 1 : 0) > kMaxLineBytes) return TooLong();
  Pass(bytes);
  gap_bytes_ = 0;
  return {};
}

Status TextStream::PassGap(std::size_t bytes) {
  Pass(bytes);
  gap_bytes_ += bytes;
  if (gap_bytes_ <= kMaxGapBytes) return {};
  return Error(Code::kLimitExceeded,
               "line {}: the white space and empty rows before it are past the limit of {} MiB",
               place_.line, kMaxGapBytes >> 20);
}

Status TextStream::PassBlanks(Deadline deadline) {
  while (true) {
    // DOS programs end a file with Ctrl-Z.
    const auto filled = std::ranges::find_if(
        held(), [](char c) { return c != ' ' && c != '\n' && c != '\t' && c != '\x1A'; });
    RETURN_IF_ERROR(PassGap(filled - held().begin()));
    if (!held().empty() || ended_) return {};
    RETURN_IF_ERROR(ReadMore(deadline));
  }
}

Status TextStream::TooLong() const {
  if (held().find('\n') >= kMaxLineBytes) {
    return Error(Code::kLimitExceeded, "line {} is longer than the limit of {} MiB for one point",
                 place_.line, kMaxLineBytes >> 20);
  }
  return Error(Code::kLimitExceeded,
               "what starts on line {} is longer than the limit of {} MiB for one point: is a "
               "quote or a bracket never closed?",
               place_.line, kMaxLineBytes >> 20);
}

Result<std::optional<Point>> TextReader::Read(Deadline deadline) {
  auto point = Parse(deadline);
  if (auto warning = text_.TakeWarning()) notes_.warnings.push_back(*std::move(warning));
  if (!point.ok()) return point.status().In(notes_.name);
  return point;
}

}  // namespace gorgeous::readers
