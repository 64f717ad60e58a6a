#pragma once

#include <fmt/core.h>

#include <atomic>
#include <cstdint>
#include <string_view>

// Logging through glog, with fmt's format strings, and without glog's large header.
namespace gorgeous {

enum class Severity : std::uint8_t { kInfo, kWarning, kError };

// A format string, and the place where it was written.
template <typename... Args>
struct LogFormat {
  consteval LogFormat(const char* format, const char* in_file = __builtin_FILE(),
                      int at_line = __builtin_LINE())
      : text(format), file(in_file), line(at_line) {}

  fmt::format_string<Args...> text;
  const char* file;
  int line;
};

void WriteLog(Severity severity, const char* file, int line, std::string_view message);

template <typename... Args>
void LogInfo(LogFormat<const std::type_identity_t<Args>&...> format, const Args&... args) {
  WriteLog(Severity::kInfo, format.file, format.line, fmt::format(format.text, args...));
}

template <typename... Args>
void LogWarning(LogFormat<const std::type_identity_t<Args>&...> format, const Args&... args) {
  WriteLog(Severity::kWarning, format.file, format.line, fmt::format(format.text, args...));
}

template <typename... Args>
void LogError(LogFormat<const std::type_identity_t<Args>&...> format, const Args&... args) {
  WriteLog(Severity::kError, format.file, format.line, fmt::format(format.text, args...));
}

// Limits a log message that could repeat quickly: Allow returns true about once a second.
// Thread-safe.
class LogThrottle {
 public:
  bool Allow();

 private:
  std::atomic<std::int64_t> last_second_ = -1;
};

}  // namespace gorgeous
