#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "tools/readers/byte_stream.h"
#include "tools/readers/encoding.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"

namespace gorgeous::readers {

// Of a line, a table's row or a JSON record: several times what the largest vector and the largest
// payload take together.
inline constexpr std::size_t kMaxLineBytes = 4 << 20;
// Of all that is passed over between two rows.
inline constexpr std::size_t kMaxGapBytes = 16 << 20;

// Both count from 1.
struct TextPlace {
  std::uint64_t line = 1;
  std::uint64_t character = 1;

  TextPlace After(std::string_view text) const;
};

// A window on a text file, as UTF-8 without byte-order marks, in which each line ends in a line
// feed alone. Errors name the line, but not the file.
class TextStream {
 public:
  // Passes over `options.skip_lines`.
  static Result<TextStream> Open(std::unique_ptr<ByteStream> stream, const ReadOptions& options);

  // Valid until more is read.
  std::string_view held() const { return std::string_view(text_).substr(start_); }
  // Whether held() is all that is left.
  bool ended() const { return ended_; }
  // Of the start of held().
  const TextPlace& place() const { return place_; }

  // For when held() has no whole row: adds to it, or sets ended(). Fails if it is past the limit of
  // a row, and with kDeadlineExceeded if nothing comes in time.
  Status ReadMore(Deadline deadline = {});
  // Holds enough of the file to guess its layout: 1 MiB, or more if its lines are long.
  Status ReadSample();
  // Holds the next line, and returns it without its line feed.
  Result<std::string_view> HoldLine(Deadline deadline = {});

  // Drops a row from the front, unless it is past the limit.
  Status PassRow(std::size_t bytes);
  // Drops what is no row, unless too much of that has come.
  Status PassGap(std::size_t bytes);
  // Drops white space. Afterwards held() is empty only at the end.
  Status PassBlanks(Deadline deadline = {});

  const std::string& name() const { return stream_->name(); }
  const std::string& encoding() const { return decoder_.encoding(); }
  // Once, after a code page has been assumed.
  std::optional<std::string> TakeWarning() { return std::exchange(warning_, std::nullopt); }
  double progress() const { return stream_->progress(); }

 private:
  TextStream(std::unique_ptr<ByteStream> stream, Decoder decoder)
      : stream_(std::move(stream)), decoder_(std::move(decoder)) {}

  Status ReadChunk();
  void Append(std::string_view decoded);
  void Pass(std::size_t bytes);
  Status TooLong() const;

  std::unique_ptr<ByteStream> stream_;
  Decoder decoder_;
  std::string undecoded_;
  std::string text_;
  std::size_t start_ = 0;
  TextPlace place_;
  std::size_t gap_bytes_ = 0;
  // The last character that was decoded.
  char previous_ = '\n';
  bool ended_ = false;
  // Kept until the text before it has been used.
  Status fault_;
  std::optional<std::string> warning_;
};

// What the readers of all text formats share.
class TextReader : public PointReader {
 public:
  const FileNotes& notes() const final { return notes_; }
  double progress() const final { return text_.progress(); }

 protected:
  explicit TextReader(TextStream text)
      : text_(std::move(text)), notes_{.name = text_.name(), .unit = kLineUnit} {}

  // Its errors name the place, but not the file.
  virtual Result<std::optional<Point>> Parse(Deadline deadline) = 0;

  TextStream text_;
  FileNotes notes_;

 private:
  Result<std::optional<Point>> Read(Deadline deadline) final;
};

}  // namespace gorgeous::readers
