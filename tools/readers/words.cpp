#include "tools/readers/words.h"

#include <algorithm>
#include <cstring>
#include <vector>

#include "common/base/strings.h"
#include "common/points/point_key.h"
#include "common/vector/space.h"
#include "tools/readers/column.h"
#include "tools/readers/column_roles.h"
#include "tools/readers/numbers.h"
#include "tools/readers/payload_builder.h"

namespace gorgeous::readers {
namespace {

constexpr std::size_t kSampleWords = 100;
constexpr std::size_t kMaxCountLineBytes = 64;

struct WordCount {
  std::uint64_t words = 0;
  std::size_t dimension = 0;
};

// Parses a first line such as "400000 300": the number of words, and their dimension.
std::optional<WordCount> ParseCountLine(std::string_view line) {
  line = Trim(line);
  const std::size_t space = line.find(' ');
  if (space == std::string_view::npos) return std::nullopt;
  const std::int64_t words = PlainInteger(line.substr(0, space)).value_or(-1);
  const std::int64_t dimension = PlainInteger(line.substr(space + 1)).value_or(0);
  if (words < 0 || dimension < 1) return std::nullopt;
  return WordCount{static_cast<std::uint64_t>(words), static_cast<std::size_t>(dimension)};
}

Status CheckWordDimension(std::size_t dimension) {
  if (dimension <= kMaxDimension) return {};
  return Error(Code::kLimitExceeded, "line 1: the vector is past the limit of {} values",
               kMaxDimension);
}

// Refuses flags that choose columns, except one that names column 1, the words, as the ids.
Status CheckWordFlags(ReadOptions options) {
  if (options.id_column == "1") options.id_column.clear();
  return CheckNoColumnFlags("a file of word vectors", Content::kPoints, options);
}

// Takes the last field off `line`. Only ASCII blanks separate: some words hold other spaces.
std::string_view TakeLastField(std::string_view& line) {
  std::size_t start = line.size();
  while (start > 0 && line[start - 1] != ' ' && line[start - 1] != '\t') --start;
  const std::string_view field = line.substr(start);
  while (start > 0 && (line[start - 1] == ' ' || line[start - 1] == '\t')) --start;
  line = line.substr(0, start);
  return field;
}

struct WordLine {
  std::string_view word;
  std::size_t numbers = 0;
};

// The first lines that are not blank, each split before its last run of numbers.
std::vector<WordLine> SampleWords(std::string_view text) {
  std::vector<WordLine> lines;
  for (text = Trim(text); !text.empty() && lines.size() < kSampleWords;) {
    const std::size_t end = std::min(text.find('\n'), text.size());
    WordLine& line = lines.emplace_back(WordLine{Trim(text.substr(0, end))});
    text = Trim(text.substr(end));
    for (std::string_view rest = line.word; line.numbers <= kMaxDimension; line.word = rest) {
      const std::string_view field = TakeLastField(rest);
      if (rest.empty() || !FiniteNumber(field, '.')) break;
      ++line.numbers;
    }
  }
  return lines;
}

// With --id-column none the rows are numbered, and the word is kept in the payload.
void SetWord(std::string word, bool as_id, Point& point) {
  if (as_id) {
    point.id = std::move(word);
  } else {
    point.payload = fmt::format(R"({{"word":{}}})", JsonText(word));
  }
}

void WarnOfCount(const WordCount& count, std::uint64_t words, FileNotes& notes) {
  if (words == count.words) return;
  notes.warnings.push_back(
      fmt::format("its first line gives {} words, but it holds {}: was it cut on purpose?",
                  count.words, words));
}

class WordTextReader final : public TextReader {
 public:
  WordTextReader(TextStream text, const ReadOptions& options)
      : TextReader(std::move(text)), as_ids_(options.id_column != "none") {}

  Status Start(const ReadOptions& options) {
    RETURN_IF_ERROR(text_.PassBlanks());
    RETURN_IF_ERROR(text_.ReadSample());
    ASSIGN_OR_RETURN(const std::string_view first, text_.HoldLine());
    if (options.header != false) count_ = ParseCountLine(first);
    if (count_) RETURN_IF_ERROR(text_.PassRow(first.size()));
    const std::vector<WordLine> lines = SampleWords(text_.held());
    dimension_ = count_ ? count_->dimension : lines.empty() ? 0 : lines.front().numbers;
    if (dimension_ == 0) {
      return Error(Code::kInvalidArgument, "line {}: expected a word and then numbers",
                   text_.place().line);
    }
    // Graph embeddings have numbers for words.
    text_ids_ = options.text_ids || !std::ranges::all_of(lines, [](const WordLine& line) {
                  return PlainInteger(line.word).has_value();
                });
    notes_.understood =
        fmt::format("{} text in {}; {} from the words", count_ ? "word2vec" : "GloVe",
                    text_.encoding(), as_ids_ ? "ids" : "payloads");
    return CheckWordDimension(dimension_);
  }

 private:
  Result<std::optional<Point>> Parse(Deadline deadline) override {
    RETURN_IF_ERROR(text_.PassBlanks(deadline));
    if (text_.held().empty()) {
      if (const auto count = std::exchange(count_, {})) WarnOfCount(*count, words_, notes_);
      return std::optional<Point>();
    }
    ASSIGN_OR_RETURN(const std::string_view line, text_.HoldLine(deadline));
    Point point{.id_is_text = text_ids_, .place = text_.place().line};
    RETURN_IF_ERROR(text_.PassRow(line.size()));
    const Status outcome = Fill(Trim(line), point);
    if (!outcome.ok()) return outcome.In(fmt::format("line {}", point.place));
    ++words_;
    return std::optional(std::move(point));
  }

  // Takes the numbers from the right end of the line, since a word may have spaces in it.
  Status Fill(std::string_view line, Point& point) const {
    point.vector.reserve(dimension_);
    while (point.vector.size() < dimension_) {
      const std::string_view field = TakeLastField(line);
      if (line.empty()) return WrongLength("fewer");
      const Status outcome = AppendElement(field, '.', Content::kPoints, point);
      if (!outcome.ok())
        return outcome.In(fmt::format("value {}", dimension_ - point.vector.size()));
    }
    std::reverse(point.vector.begin(), point.vector.end());
    std::string_view rest = line;
    const std::string_view last = TakeLastField(rest);
    if (!rest.empty() && !IsDigits(last) && FiniteNumber(last, '.')) return WrongLength("more");
    SetWord(std::string(line), as_ids_, point);
    return {};
  }

  Status WrongLength(std::string_view how) const {
    return Error(Code::kInvalidArgument, "expected a word and {} numbers, but found {}", dimension_,
                 how);
  }

  bool as_ids_;
  bool text_ids_ = true;
  std::optional<WordCount> count_;
  std::size_t dimension_ = 0;
  std::uint64_t words_ = 0;
};

class WordBinaryReader final : public PointReader {
 public:
  WordBinaryReader(std::unique_ptr<ByteStream> stream, const WordCount& count, Decoder decoder,
                   bool as_ids)
      : stream_(std::move(stream)),
        count_(count),
        decoder_(std::move(decoder)),
        as_ids_(as_ids),
        notes_{.name = stream_->name(),
               .understood =
                   fmt::format("binary word2vec; {} from the words", as_ids ? "ids" : "payloads")} {
  }

  const FileNotes& notes() const override { return notes_; }
  double progress() const override { return stream_->progress(); }

 private:
  Result<std::optional<Point>> Read(Deadline) override {
    auto point = ReadRow();
    RETURN_IF_ERROR(notes_.At(words_, point.status()));
    if (*point) ++words_;
    return point;
  }

  Result<std::optional<Point>> ReadRow() {
    const std::size_t vector_bytes = count_.dimension * sizeof(float);
    // The word may follow a line feed, and has a space after it.
    const std::size_t max_word_bytes = kMaxIdBytes + 2;
    ASSIGN_OR_RETURN(const std::string_view next, stream_->Peek(max_word_bytes + vector_bytes));
    const std::size_t start = next.starts_with('\n') ? 1 : 0;
    if (next.size() == start) {
      if (!std::exchange(ended_, true)) WarnOfCount(count_, words_, notes_);
      return std::optional<Point>();
    }
    if (words_ == count_.words) {
      return Status(Code::kCorruption, "the file is longer than its first line says");
    }
    const std::size_t space = next.substr(0, max_word_bytes).find(' ', start);
    if (space == std::string_view::npos && next.size() >= max_word_bytes) {
      return Error(Code::kLimitExceeded, "the word is longer than the limit of {} bytes",
                   kMaxIdBytes);
    }
    if (space == std::string_view::npos || next.size() < space + 1 + vector_bytes) {
      return Status(Code::kCorruption, "the file is truncated inside it");
    }
    Point point{
        .id_is_text = true, .vector = std::vector<float>(count_.dimension), .place = words_};
    std::memcpy(point.vector.data(), &next[space + 1], vector_bytes);
    std::string written(next.substr(start, space - start));
    std::string word;
    RETURN_IF_ERROR(decoder_.Decode(written, true, word));
    SetWord(std::move(word), as_ids_, point);
    stream_->Pass(space + 1 + vector_bytes);
    return std::optional(std::move(point));
  }

  std::unique_ptr<ByteStream> stream_;
  WordCount count_;
  Decoder decoder_;
  bool as_ids_;
  FileNotes notes_;
  std::uint64_t words_ = 0;
  bool ended_ = false;
};

// Whether the line ends by counting columns, as pandas' header "word 0 1 2" does.
bool EndsInColumnNumbers(std::string_view line, std::size_t numbers) {
  for (std::size_t i = numbers; i > 0; --i) {
    if (TakeLastField(line) != std::to_string(i - 1)) return false;
  }
  return true;
}

// Whether the line may be a header, as "name 400 410 420" above fractions is. All zeros are not,
// since a padding word has those.
bool MayNameColumns(std::string_view line, std::size_t numbers, std::string_view below) {
  bool zeros = true;
  for (std::size_t i = 0; i < numbers; ++i) {
    const std::string_view field = TakeLastField(line);
    if (!IsDigits(field)) return false;
    zeros = zeros && field == "0";
  }
  below = Trim(below);
  below = below.substr(0, below.find('\n'));
  return !zeros && below.find('.', below.find(' ')) != std::string_view::npos;
}

}  // namespace

bool LooksLikeWordText(std::string_view start, const ReadOptions& options) {
  start = Trim(start);
  const std::string_view first = Trim(start.substr(0, start.find('\n')));
  const std::vector<WordLine> lines = SampleWords(start);
  if (lines.empty() || first.find(' ') == std::string_view::npos) return false;
  if (const auto count = ParseCountLine(first); count && lines.size() > 1) {
    return lines[1].numbers == count->dimension &&
           (count->dimension > 1 || !FiniteNumber(lines[1].word, '.'));
  }
  const std::size_t dimension = lines.front().numbers;
  if (!CheckWordFlags(options).ok() ||
      options.header.value_or(MayNameColumns(first, dimension, start.substr(first.size())))) {
    return false;
  }
  // A table may end in numbers too, but has quotes or its own delimiter before them.
  const auto fits = [&](const WordLine& line) {
    const bool tabular =
        line.word.size() > 1 && line.word.find_first_of(" \t,;|\"") != line.word.npos;
    return line.numbers == dimension && !tabular && Cell(line.word).kind == CellKind::kText;
  };
  const auto fitting = static_cast<std::size_t>(std::ranges::count_if(lines, fits));
  return dimension > 0 && 2 * fitting > lines.size() && !EndsInColumnNumbers(first, dimension);
}

bool LooksLikeWordBinary(std::string_view start) {
  const std::size_t end = start.substr(0, kMaxCountLineBytes).find('\n');
  if (end == std::string_view::npos || !ParseCountLine(start.substr(0, end))) return false;
  const std::size_t space = start.find(' ', end);
  if (space == std::string_view::npos) return false;
  // These four bytes are the first float of a binary file. In a text file they spell a number,
  // which may end with its line after as few as two of them.
  const std::string_view first_float = start.substr(space + 1, sizeof(float));
  const std::string_view before_next_word = first_float.substr(0, first_float.find('\n', 1));
  return LooksBinary(start) ||
         (before_next_word.find_first_not_of("0123456789+-.eE \t\r") != std::string_view::npos &&
          !std::ranges::all_of(before_next_word, [](char c) { return c >= ' ' && c <= '~'; }));
}

Result<std::unique_ptr<PointReader>> ReadWordText(TextStream text, const ReadOptions& options) {
  RETURN_IF_ERROR(CheckWordFlags(options));
  auto reader = std::make_unique<WordTextReader>(std::move(text), options);
  RETURN_IF_ERROR(reader->Start(options));
  return {std::move(reader)};
}

Result<std::unique_ptr<PointReader>> ReadWordBinary(std::unique_ptr<ByteStream> stream,
                                                    const ReadOptions& options) {
  RETURN_IF_ERROR(CheckWordFlags(options));
  ASSIGN_OR_RETURN(const std::string_view start, stream->Peek(kMaxCountLineBytes));
  const std::size_t end = start.find('\n');
  const std::optional<WordCount> count = ParseCountLine(start.substr(0, end));
  if (!count || end == std::string_view::npos) {
    return Status(Code::kCorruption, "its first line does not give a count and a dimension");
  }
  RETURN_IF_ERROR(CheckWordDimension(count->dimension));
  stream->Pass(end + 1);
  ASSIGN_OR_RETURN(Decoder decoder,
                   Decoder::For("", options.encoding.empty() ? "UTF-8" : options.encoding));
  return {std::make_unique<WordBinaryReader>(std::move(stream), *count, std::move(decoder),
                                             options.id_column != "none")};
}

}  // namespace gorgeous::readers
