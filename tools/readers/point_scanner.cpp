#include "tools/readers/point_scanner.h"

#include <algorithm>

#include "common/points/text.h"

namespace gorgeous::readers {
namespace {

bool IsBlank(char letter) { return letter == ' ' || letter == '\t' || letter == '\r'; }

bool EndsWord(char letter) {
  return letter == ',' || letter == ']' || letter == '}' || letter == '[' || letter == '{' ||
         IsBlank(letter);
}

}  // namespace

void PointScanner::BeginStep() {
  while (place_ < line_.size() && IsBlank(line_[place_])) ++place_;
  step_ = place_;
}

bool PointScanner::AtEnd() {
  BeginStep();
  return place_ == line_.size();
}

bool PointScanner::Sees(char symbol) { return !AtEnd() && line_[place_] == symbol; }

bool PointScanner::Take(std::string_view token) {
  BeginStep();
  if (!line_.substr(place_).starts_with(token)) return false;
  place_ += token.size();
  return true;
}

bool PointScanner::PassString() {
  const std::size_t close = points::FindClosingQuote(line_, place_);
  place_ = close == std::string_view::npos ? line_.size() : close + 1;
  return close != std::string_view::npos;
}

Result<std::string> PointScanner::String() {
  if (!Sees('"')) return Expected("text in double quotes");
  if (!PassString()) return Fault("the line ends inside this text");
  const std::string_view escaped = line_.substr(step_ + 1, place_ - step_ - 2);
  if (points::Utf8PrefixBytes(escaped) != escaped.size()) {
    return Fault("this text is not UTF-8: save the file as UTF-8");
  }
  std::string text;
  if (points::AppendUnescaped(escaped, text) == std::string_view::npos) return text;
  return Fault(R"(this text has a bad escape: write a backslash as \\)");
}

std::string_view PointScanner::Word() {
  BeginStep();
  while (place_ < line_.size() && !EndsWord(line_[place_])) ++place_;
  return line_.substr(step_, place_ - step_);
}

Result<std::string_view> PointScanner::Object() {
  if (!Sees('{')) return Expected("a JSON object");
  for (std::size_t depth = 0; place_ < line_.size();) {
    if (line_[place_] == '"') {
      PassString();
      continue;
    }
    const char letter = line_[place_++];
    if (letter == '{') ++depth;
    if (letter == '}' && --depth == 0) return line_.substr(step_, place_ - step_);
  }
  return Fault("the line ends inside this object");
}

Status PointScanner::Fault(std::string_view message) const {
  const auto starts_character = [](char byte) { return (byte & 0xC0) != 0x80; };
  return Error(Code::kInvalidArgument, "character {}: {}",
               1 + std::ranges::count_if(line_.substr(0, step_), starts_character), message);
}

Status PointScanner::Expected(std::string_view what) const {
  const bool cut = step_ == line_.size();
  return Fault(fmt::format("expected {}{}", what,
                           cut ? ", but the line ends: write each point on one line" : ""));
}

}  // namespace gorgeous::readers
