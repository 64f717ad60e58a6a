#pragma once

#include <fmt/core.h>

#include <cmath>
#include <concepts>
#include <string>
#include <string_view>
#include <vector>

namespace gorgeous {

// Valid JSON on one line, which is written as it is.
struct RawJson {
  std::string_view text;
};

// A JSON object that is only written: on one line, with its keys in the order given and floats in
// their shortest form, which a library that stores doubles cannot give.
class JsonObject {
 public:
  // `value` is a bool, a number, text, RawJson, a JsonObject or a vector of those.
  template <typename Value>
  JsonObject& Add(std::string_view key, const Value& value) {
    members_.append(members_.empty() ? "\"" : ", \"").append(key).append("\": ");
    members_.append(Encode(value));
    return *this;
  }

  std::string ToString() const { return "{" + members_ + "}"; }
  // As a line of standard output.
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
