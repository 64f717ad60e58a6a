#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous::readers {

// Steps through one line of JSON. Unlike a JSON library it hands out values as they were written,
// so that ids and payloads keep every digit and floats are rounded only once.
// Each step first passes over white space.
class PointScanner {
 public:
  explicit PointScanner(std::string_view line) : line_(line) {}

  bool AtEnd();
  bool Sees(char symbol);
  // Consumes `token` if it comes next.
  bool Take(std::string_view token);

  Result<std::string> String();
  // All up to the next delimiter, which may be nothing: a number, if the line is sound.
  std::string_view Word();
  // The object that starts here. Only its brackets and quotes are checked.
  Result<std::string_view> Object();

  // "character 12: `message`", for the start of the last step.
  Status Fault(std::string_view message) const;
  Status Expected(std::string_view what) const;

 private:
  void BeginStep();
  // Moves past the string that starts here, or returns false at the line's end.
  bool PassString();

  std::string_view line_;
  std::size_t place_ = 0;
  std::size_t step_ = 0;
};

}  // namespace gorgeous::readers
