#include "common/points/json_cursor.h"

#include <algorithm>

#include "common/points/text.h"
#include "common/points/value_key.h"

namespace gorgeous::points {

bool JsonCursor::NextItem() {
  if (Take('}') || Take(']')) return false;
  Take(',');
  return at_ < json_.size();
}

std::string_view JsonCursor::ReadName(std::string& scratch) {
  const std::string_view name = Peek() == '"' ? SkipString() : std::string_view();
  Take(':');
  if (std::ranges::find(name, '\\') == name.end()) return name;
  scratch.clear();
  AppendUnescaped(name, scratch);
  return scratch;
}

std::string_view JsonCursor::SkipValue() {
  const char first = Peek();
  const std::size_t start = at_;
  if (first == '"') {
    SkipString();
  } else if (first == '{' || first == '[') {
    SkipContainer();
  } else if (at_ < json_.size()) {
    const auto ends = [](char c) { return c == ',' || c == '}' || c == ']' || IsJsonBlank(c); };
    at_ = std::find_if(json_.begin() + at_ + 1, json_.end(), ends) - json_.begin();
  }
  return json_.substr(start, at_ - start);
}

void JsonCursor::ReadKey(std::string& key) {
  if (Peek() == '"') {
    key = kStringTag;
    AppendUnescaped(SkipString(), key);
    return;
  }
  const std::string_view text = SkipValue();
  if (text == "null") {
    key = kNullTag;
  } else if (text == "false") {
    key = kFalseTag;
  } else if (text == "true") {
    key = kTrueTag;
  } else if (!SetNumberKey(text, key)) {
    key = kOpaqueTag;
  }
}

std::string_view JsonCursor::SkipString() {
  const std::size_t first = at_ + 1;
  const std::size_t close = std::min(FindClosingQuote(json_, at_), json_.size());
  at_ = std::min(close + 1, json_.size());
  return json_.substr(first, close - first);
}

void JsonCursor::SkipContainer() {
  std::size_t depth = 0;
  do {
    const char c = json_[at_];
    if (c == '"') {
      SkipString();
      continue;
    }
    if (c == '{' || c == '[') ++depth;
    if (c == '}' || c == ']') --depth;
    ++at_;
  } while (depth > 0 && at_ < json_.size());
}

}  // namespace gorgeous::points
