#pragma once

#include <algorithm>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

// What libFuzzer and the property tests both run. docs/development.md describes the targets.
namespace gorgeous::fuzz {

struct Target {
  // Gives any bytes to the parsers, and returns whether they were accepted. Throws if a parser
  // breaks a promise.
  bool (*run)(std::string_view input);
  // Inputs that `run` accepts.
  std::vector<std::string> (*seeds)();
};

// Each is in the file of its name.
namespace targets {
extern const Target backup, frames, http, point_files, readers, records, segment, text;
}

inline void Require(bool holds, std::string_view promise) {
  if (!holds) throw std::logic_error(fmt::format("it is not true that {}", promise));
}

inline void RequireOk(const Status& status) {
  if (!status.ok()) throw std::logic_error("unexpected error: " + status.message());
}

template <typename T>
T ValueOf(Result<T> result) {
  RequireOk(result.status());
  return *std::move(result);
}

// A refusal blames the input, and says why in a few lines.
inline bool Accepted(const Status& status) {
  if (status.ok()) return true;
  Require(status.code() != Code::kInternal && !status.message().empty() &&
              status.message().size() < 4096,
          "this is a proper refusal: " + status.message());
  return false;
}

// The first byte of an input chooses a parser or a setting. 0 once the input has ended.
inline unsigned TakeByte(std::string_view& input) {
  if (input.empty()) return 0;
  const auto byte = static_cast<unsigned char>(input.front());
  input.remove_prefix(1);
  return byte;
}

// For inputs of several texts, each ended by a byte that UTF-8 never has.
inline std::string_view TakeText(std::string_view& input) {
  const std::string_view text = input.substr(0, input.find('\xff'));
  input.remove_prefix(std::min(input.size(), text.size() + 1));
  return text;
}

}  // namespace gorgeous::fuzz
