#include "tools/readers/json_scanner.h"

#include <algorithm>

#include "common/base/strings.h"
#include "common/points/json_cursor.h"
#include "common/points/text.h"

namespace gorgeous::readers {
namespace {

bool EndsWord(char letter) {
  return letter == ',' || letter == ']' || letter == '}' || letter == '[' || letter == '{' ||
         points::IsJsonBlank(letter);
}

std::size_t WordBytes(std::string_view text) {
  return std::ranges::find_if(text, EndsWord) - text.begin();
}

// Returns the offset of the closing quote, or of a line feed or the text's end if that comes first.
std::size_t EndOfString(std::string_view text, std::size_t open) {
  std::size_t at = open + 1;
  while (at < text.size() && text[at] != '"' && text[at] != '\n') at += text[at] == '\\' ? 2 : 1;
  return std::min(at, text.size());
}

// Whether the bracket at `at` starts a line where no value can stand, and so the next record.
bool StartsNextRecord(std::string_view text, std::size_t at) {
  if (at == 0 || text[at - 1] != '\n') return false;
  const char before = Trim(text.substr(0, at)).back();
  return before != ',' && before != ':' && before != '[';
}

}  // namespace

JsonExtent MeasureJson(std::string_view text) {
  if (!text.starts_with('{') && !text.starts_with('[') && !text.starts_with('"')) {
    const std::size_t bytes = WordBytes(text);
    return {bytes, bytes < text.size()};
  }
  std::size_t depth = 0;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char letter = text[at];
    if (letter == '"') {
      at = EndOfString(text, at);
      if (at == text.size() || text[at] == '\n') return {at};
    } else if (letter == '{' || letter == '[') {
      if (StartsNextRecord(text, at)) return {at};
      if (++depth > kMaxJsonDepth) return {.bytes = at, .too_deep = true};
    } else if (letter == '}' || letter == ']') {
      --depth;
    }
    if (depth == 0) return {at + 1, true};
  }
  return {text.size()};
}

void JsonScanner::BeginStep() {
  while (place_ < json_.size() && points::IsJsonBlank(json_[place_])) ++place_;
  step_ = place_;
}

bool JsonScanner::Sees(char symbol) {
  BeginStep();
  return place_ < json_.size() && json_[place_] == symbol;
}

bool JsonScanner::Take(char symbol) {
  if (!Sees(symbol)) return false;
  ++place_;
  return true;
}

Result<std::string> JsonScanner::String() {
  if (!Sees('"')) return Expected("text in double quotes");
  ASSIGN_OR_RETURN(const std::string_view quoted, Value());
  std::string text;
  if (points::AppendUnescaped(quoted.substr(1, quoted.size() - 2), text) ==
      std::string_view::npos) {
    return text;
  }
  return Fault(R"(this text has a bad escape: write a backslash as \\)");
}

Result<std::string_view> JsonScanner::Value() {
  const bool is_text = Sees('"');
  if (!is_text && !Sees('{') && !Sees('[')) {
    if (Word().empty()) return Expected("a value");
    return written();
  }
  const JsonExtent extent = MeasureJson(json_.substr(place_));
  if (!extent.closed)
    return Fault(fmt::format("this {} is never closed", is_text ? "quote" : "bracket"));
  place_ += extent.bytes;
  return written();
}

std::string_view JsonScanner::Word() {
  BeginStep();
  place_ += WordBytes(json_.substr(place_));
  return written();
}

Status JsonScanner::At(const Status& outcome) const {
  if (outcome.ok()) return outcome;
  const TextPlace at = start_.After(json_.substr(0, step_));
  return outcome.In(fmt::format("line {}: character {}", at.line, at.character));
}

Status JsonScanner::Fault(std::string_view message) const {
  return At({Code::kInvalidArgument, std::string(message)});
}

Status JsonScanner::Expected(std::string_view what) const {
  const bool cut = !json_.empty() && step_ == json_.size();
  return Fault(fmt::format("expected {}{}", what, cut ? ", but the record is cut short" : ""));
}

}  // namespace gorgeous::readers
