#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "common/base/status.h"
#include "tools/readers/line_reader.h"
#include "tools/readers/point_line.h"

namespace gorgeous::readers {

// Streams a JSON Lines file of points or of payloads. Errors name the file and the line.
class JsonLines {
 public:
  // Plain or gzipped. "-" is standard input.
  static Result<JsonLines> Open(const std::string& path);
  explicit JsonLines(std::unique_ptr<ByteStream> stream);

  // Nothing at the end.
  Result<std::optional<PointLine>> NextPoint();
  Result<std::optional<std::string>> NextPayload();

  // Waits until the next line or the end has come, or returns false at `deadline`.
  Result<bool> WaitForLine(std::chrono::steady_clock::time_point deadline);

  const std::string& name() const { return name_; }
  // Of the line that was read last, counted from 1.
  std::uint64_t line_number() const { return lines_.line_number(); }
  // Puts that line's place before an error.
  Status AtLine(const Status& outcome) const;
  double progress() const { return lines_.progress(); }

 private:
  template <typename Value>
  Result<std::optional<Value>> Next(Result<Value> (*parse)(std::string_view));

  std::string name_;
  LineReader lines_;
};

}  // namespace gorgeous::readers
