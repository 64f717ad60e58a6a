#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace gorgeous::points {

inline bool IsJsonBlank(char c) { return c == ' ' || c == '\n' || c == '\r' || c == '\t'; }

// Steps through JSON that has passed CheckJsonObject. Unlike a parser it decodes only what is asked
// for, which suits filters, since they read few fields. On other text it returns nonsense, but
// never reads past the end.
class JsonCursor {
 public:
  explicit JsonCursor(std::string_view json) : json_(json) {}

  // Steps past `c`, if it is next.
  bool Take(char c) {
    if (Peek() != c) return false;
    ++at_;
    return true;
  }

  // Inside an object or array: steps to its next item, or past its end and returns false.
  bool NextItem();
  // Reads a member's name and colon. The view lasts as long as the JSON and `scratch` do.
  std::string_view ReadName(std::string& scratch);
  // Steps past any value, and returns its text.
  std::string_view SkipValue();
  // Reads any value, and encodes it in `key` as value_key.h describes. An object or an array
  // becomes kOpaqueTag.
  void ReadKey(std::string& key);

 private:
  // The next character that is not blank, or NUL.
  char Peek() {
    while (at_ < json_.size() && IsJsonBlank(json_[at_])) ++at_;
    return at_ < json_.size() ? json_[at_] : '\0';
  }

  // Returns what is between the quotes.
  std::string_view SkipString();
  void SkipContainer();

  std::string_view json_;
  std::size_t at_ = 0;
};

}  // namespace gorgeous::points
