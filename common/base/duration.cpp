#include "common/base/duration.h"

#include <charconv>

namespace gorgeous {

Result<std::chrono::milliseconds> ParseDuration(std::string_view text, std::chrono::minutes most) {
  double number = 0;
  const char* const end = text.data() + text.size();
  const std::string_view unit(std::from_chars(text.data(), end, number).ptr, end);
  double unit_ms = 0;
  if (unit == "ms") unit_ms = 1;
  if (unit == "s" || unit.empty()) unit_ms = 1000;
  if (unit == "m") unit_ms = 60'000;
  if (unit == "h") unit_ms = 3'600'000;
  const std::chrono::duration<double, std::milli> time(number * unit_ms);
  if (time.count() >= 1 && time <= most) return std::chrono::round<std::chrono::milliseconds>(time);
  return Error(Code::kInvalidArgument,
               "'{}' is not a time from 1ms to {}m: write one like 500ms or 30s", text,
               most.count());
}

}  // namespace gorgeous
