#include "common/base/byte_size.h"

#include <array>
#include <cctype>
#include <charconv>
#include <cmath>

namespace gorgeous {
namespace {

// Returns 0 for an unknown unit.
double UnitBytes(std::string_view text) {
  std::string unit;
  for (const unsigned char letter : text) {
    if (letter != ' ') unit += static_cast<char>(std::tolower(letter));
  }
  if (unit.empty() || unit == "b") return 1;
  const std::size_t prefix = std::string_view("kmgt").find(unit.front());
  if (prefix == std::string_view::npos) return 0;
  const std::string rest = unit.substr(1);
  if (rest == "b") return std::pow(1000.0, prefix + 1);
  return rest.empty() || rest == "ib" ? std::pow(1024.0, prefix + 1) : 0;
}

}  // namespace

Result<std::uint64_t> ParseByteSize(std::string_view text) {
  constexpr double kLargest = 0x1p62;
  double number = 0;
  const char* const end = text.data() + text.size();
  const auto [unit_start, error] = std::from_chars(text.data(), end, number);
  const double unit = UnitBytes({unit_start, end});
  if (error != std::errc() || unit == 0 || !(number >= 0 && number * unit <= kLargest)) {
    return Error(Code::kInvalidArgument, "'{}' is not a size: write one like 512MiB or 2GB", text);
  }
  return static_cast<std::uint64_t>(number * unit);
}

std::string FormatByteSize(std::uint64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  constexpr std::array kUnits = {"KiB", "MiB", "GiB", "TiB", "PiB"};
  double size = static_cast<double>(bytes) / 1024;
  std::size_t unit = 0;
  for (; size >= 1024 && unit + 1 < kUnits.size(); ++unit) size /= 1024;
  return fmt::format("{:.1f} {}", size, kUnits[unit]);
}

}  // namespace gorgeous
