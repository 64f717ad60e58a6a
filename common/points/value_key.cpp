#include "common/points/value_key.h"

#include <bit>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstdlib>

namespace gorgeous::points {
namespace {

// A number is encoded as the greatest double not above it, plus a whole `excess` below 2,048. The
// excess keeps 64-bit integers exact where a double cannot.
void EncodeNumber(double floor, std::uint16_t excess, std::string& key) {
  auto bits = std::bit_cast<std::uint64_t>(floor == 0 ? 0.0 : floor);
  bits = floor < 0 ? ~bits : bits | std::uint64_t{1} << 63;
  char bytes[11] = {kNumberTag};
  for (int i = 0; i < 8; ++i) bytes[1 + i] = static_cast<char>(bits >> (56 - 8 * i));
  bytes[9] = static_cast<char>(excess >> 8);
  bytes[10] = static_cast<char>(excess);
  // Dropping zeros from the end keeps the order, and makes most integers' keys short.
  std::size_t size = sizeof(bytes);
  while (bytes[size - 1] == 0) --size;
  key.assign(bytes, size);
}

template <typename Integer>
bool EncodeInteger(std::string_view text, std::string& key) {
  Integer value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc() || end != text.end()) return false;
  auto floor = static_cast<double>(value);
  if (static_cast<__int128>(floor) > value) floor = std::nextafter(floor, -HUGE_VAL);
  EncodeNumber(floor, static_cast<std::uint16_t>(value - static_cast<Integer>(floor)), key);
  return true;
}

}  // namespace

bool SetNumberKey(std::string_view text, std::string& key) {
  if (text.starts_with('-') ? EncodeInteger<std::int64_t>(text, key)
                            : EncodeInteger<std::uint64_t>(text, key)) {
    return true;
  }
  double value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error == std::errc::invalid_argument || end != text.end()) return false;
  // from_chars does not tell a number too near zero from one too large.
  if (error != std::errc()) value = std::strtod(std::string(text).c_str(), nullptr);
  if (!std::isfinite(value)) return false;
  EncodeNumber(value, 0, key);
  return true;
}

}  // namespace gorgeous::points
