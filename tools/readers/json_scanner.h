#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "tools/readers/text_stream.h"

namespace gorgeous::readers {

// The deepest nesting in a record. Its payload has a lower limit of its own.
inline constexpr std::size_t kMaxJsonDepth = 64;

struct JsonExtent {
  std::size_t bytes = 0;
  // False if the text ended first, or showed that the value is broken.
  bool closed = false;
  bool too_deep = false;
};

// Finds where the value at the front of `text` ends, looking only at brackets and quotes.
JsonExtent MeasureJson(std::string_view text);

// Steps through one JSON value. Unlike a JSON library it hands out values as they were written, so
// that ids and payloads keep every digit and floats are rounded only once.
// Each step first passes over white space.
class JsonScanner {
 public:
  JsonScanner(std::string_view json, const TextPlace& start) : json_(json), start_(start) {}

  bool Sees(char symbol);
  // Consumes `symbol` if it comes next.
  bool Take(char symbol);

  Result<std::string> String();
  // Consumes any value and returns its text. Only its brackets and quotes are checked.
  Result<std::string_view> Value();
  // Consumes all up to the next delimiter, which may be nothing. In valid input that is a number.
  std::string_view Word();

  // What the last step consumed.
  std::string_view written() const { return json_.substr(step_, place_ - step_); }
  // Goes back to a value that an earlier step returned.
  void Seek(std::string_view value) { step_ = place_ = value.data() - json_.data(); }

  // Puts the place where the last step began, such as "line 3: character 12", before an error.
  Status At(const Status& outcome) const;
  Status Fault(std::string_view message) const;
  Status Expected(std::string_view what) const;

 private:
  void BeginStep();

  std::string_view json_;
  TextPlace start_;
  std::size_t place_ = 0;
  std::size_t step_ = 0;
};

}  // namespace gorgeous::readers
