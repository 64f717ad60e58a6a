#pragma once

#include <fmt/core.h>

#include <cmath>
#include <concepts>
#include <string>
#include <string_view>
#include <vector>

namespace gorgeous {

// Text that is already valid JSON, on one line. JsonObject inserts it without quoting.
struct RawJson {
  std::string_view text;
};

// Builds a JSON object for output: on one line, with keys in the order added, and each float in the
// shortest form that reads back the same. A JSON library stores floats as doubles, and would print
// more digits.
class JsonObject {
 public:
  // `value` is a bool, a number, text, RawJson, a JsonObject or a vector of those. NaN becomes
  // null.
  template <typename Value>
  JsonObject& Add(std::string_view key, const Value& value) {
    members_.append(members_.empty() ? "\"" : ", \"").append(key).append("\": ");
    members_.append(Encode(value));
    return *this;
  }

  std::string ToString() const { return "{" + members_ + "}"; }
  // Writes the object as one line of standard output.
  void Print() const;

 private:
  // Bytes that are not UTF-8 become U+FFFD.
  static std::string Encode(std::string_view text);
  static std::string Encode(RawJson json) { return std::string(json.text); }
  static std::string Encode(const JsonObject& object) { return object.ToString(); }
  static std::string Encode(std::integral auto value) { return fmt::format("{}", value); }
  static std::string Encode(std::floating_point auto value) {
    return std::isfinite(value) ? fmt::format("{}", value) : "null";
  }

  template <typename Value>
  static std::string Encode(const std::vector<Value>& values) {
    std::string list;
    for (const Value& value : values) list.append(list.empty() ? "" : ", ").append(Encode(value));
    return "[" + list + "]";
  }

  std::string members_;
};

}  // namespace gorgeous
