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

// The longest line, table row or JSON record: several times what the largest vector and the largest
// payload take together.
inline constexpr std::size_t kMaxLineBytes = 4 << 20;
// The most text, such as blank lines and comments, that may be skipped between two rows.
inline constexpr std::size_t kMaxGapBytes = 16 << 20;

// A position in a text file. Both numbers count from 1.
struct TextPlace {
  std::uint64_t line = 1;
  std::uint64_t character = 1;

  TextPlace After(std::string_view text) const;
};

// Buffers a text file for the parsers. It converts the text to UTF-8, drops byte-order marks, and
// ends each line with a line feed alone. Errors name the line, but not the file.
class TextStream {
 public:
  // Passes over `options.skip_lines`.
  static Result<TextStream> Open(std::unique_ptr<ByteStream> stream, const ReadOptions& options);

  // The text that is buffered and not yet consumed. It is valid until more is read.
  std::string_view held() const { return std::string_view(text_).substr(start_); }
  // Whether held() is all that is left.
  bool ended() const { return ended_; }
  // The position in the file at which held() starts.
  const TextPlace& place() const { return place_; }

  // Adds to held(), or sets ended(). Call it when held() has no whole row. Fails if held() is
  // already past the limit of a row, and with kDeadlineExceeded if nothing comes in time.
  Status ReadMore(Deadline deadline = {});
  // Buffers enough of the file to guess its form: 1 MiB, or more if its lines are long.
  Status ReadSample();
  // Buffers the next line, and returns it without its line feed. It is not consumed.
  Result<std::string_view> HoldLine(Deadline deadline = {});

  // Consumes a row of `bytes`. Fails if that is past kMaxLineBytes.
  Status PassRow(std::size_t bytes);
  // Consumes text between rows. Fails once that adds up to more than kMaxGapBytes.
  Status PassGap(std::size_t bytes);
  // Drops white space. Afterwards held() is empty only at the end.
  Status PassBlanks(Deadline deadline = {});

  const std::string& name() const { return stream_->name(); }
  const std::string& encoding() const { return decoder_.encoding(); }
  // Returns the warning that Windows-1252 was assumed, if it was, and only once.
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
  // A decoding error. It is held back until the text before it has been consumed.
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

  // Parses the next point. Its errors name the place, and Read adds the file.
  virtual Result<std::optional<Point>> Parse(Deadline deadline) = 0;

  TextStream text_;
  FileNotes notes_;

 private:
  Result<std::optional<Point>> Read(Deadline deadline) final;
};

}  // namespace gorgeous::readers
