#include "common/points/text.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <optional>

namespace gorgeous::points {
namespace {

bool IsSurrogate(std::uint32_t code) { return code >= 0xD800 && code <= 0xDFFF; }

int EncodedBytes(std::uint32_t code) {
  return 1 + (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
}

struct Character {
  std::uint32_t code = 0;
  std::size_t bytes = 0;  // 0 if it is not UTF-8.
};

Character FirstCharacter(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return {lead, 1};
  const std::size_t bytes = 1 + (lead >= 0xC0) + (lead >= 0xE0) + (lead >= 0xF0);
  if (bytes == 1 || lead >= 0xF8 || bytes > text.size()) return {};
  std::uint32_t code = lead & (0x7F >> bytes);
  for (const char next : text.substr(1, bytes - 1)) {
    if ((next & 0xC0) != 0x80) return {};
    code = code << 6 | (next & 0x3F);
  }
  const bool shortest = static_cast<std::size_t>(EncodedBytes(code)) == bytes;
  return shortest && !IsSurrogate(code) && code <= 0x10FFFF ? Character{code, bytes} : Character{};
}

void AppendCharacter(std::uint32_t code, std::string& out) {
  const int bytes = EncodedBytes(code);
  const std::uint32_t lead = bytes == 1 ? 0 : 0xFF00 >> bytes;
  out += static_cast<char>(lead | code >> 6 * (bytes - 1));
  for (int i = bytes - 2; i >= 0; --i) out += static_cast<char>(0x80 | (code >> 6 * i & 0x3F));
}

// Takes one \uXXXX off the front.
std::optional<std::uint32_t> TakeCodeUnit(std::string_view& text) {
  constexpr std::size_t kBytes = 6;
  if (text.size() < kBytes || !text.starts_with("\\u")) return std::nullopt;
  std::uint32_t unit = 0;
  const char* end = text.data() + kBytes;
  if (std::from_chars(text.data() + 2, end, unit, 16).ptr != end) return std::nullopt;
  text.remove_prefix(kBytes);
  return unit;
}

// Takes one escape off the front, and returns the character that it stands for.
std::optional<std::uint32_t> TakeEscape(std::string_view& text) {
  constexpr std::string_view kWritten = "\"'`\\/bfnrt";
  constexpr std::string_view kMeant = "\"'`\\/\b\f\n\r\t";
  if (text.size() < 2) return std::nullopt;
  if (const std::size_t index = kWritten.find(text[1]); index != std::string_view::npos) {
    text.remove_prefix(2);
    return kMeant[index];
  }
  const std::optional<std::uint32_t> high = TakeCodeUnit(text);
  if (!high || !IsSurrogate(*high)) return high;
  const std::optional<std::uint32_t> low = TakeCodeUnit(text);
  if (*high >= 0xDC00 || !low || *low < 0xDC00 || *low > 0xDFFF) return std::nullopt;
  return 0x10000 + ((*high - 0xD800) << 10) + (*low - 0xDC00);
}

}  // namespace

std::size_t Utf8PrefixBytes(std::string_view text) {
  std::size_t valid = 0;
  while (valid < text.size()) {
    const std::size_t bytes = FirstCharacter(text.substr(valid)).bytes;
    if (bytes == 0) break;
    valid += bytes;
  }
  return valid;
}

std::string QuoteText(std::string_view text, std::size_t max_bytes) {
  std::string quoted = "\"";
  std::size_t at = 0;
  while (at < std::min(text.size(), max_bytes)) {
    const auto [code, bytes] = FirstCharacter(text.substr(at));
    if (bytes == 0) {
      quoted += fmt::format("\\x{:02x}", static_cast<unsigned char>(text[at++]));
      continue;
    }
    if (code == '\n') {
      quoted += "\\n";
    } else if (code < 0x20 || (code >= 0x7F && code <= 0xA0)) {
      quoted += fmt::format("\\u{:04x}", code);
    } else {
      if (code == '"' || code == '\\') quoted += '\\';
      quoted += text.substr(at, bytes);
    }
    at += bytes;
  }
  return quoted + (at < text.size() ? "\"..." : "\"");
}

std::size_t AppendUnescaped(std::string_view escaped, std::string& out) {
  std::string_view rest = escaped;
  for (;;) {
    const std::size_t plain = rest.find('\\');
    out += rest.substr(0, plain);
    if (plain == std::string_view::npos) return plain;
    rest.remove_prefix(plain);
    const std::size_t offset = escaped.size() - rest.size();
    const std::optional<std::uint32_t> code = TakeEscape(rest);
    if (!code) return offset;
    AppendCharacter(*code, out);
  }
}

std::size_t FindClosingQuote(std::string_view text, std::size_t open) {
  for (std::size_t at = open;;) {
    at = text.find(text[open], at + 1);
    if (at == std::string_view::npos) return at;
    std::size_t backslashes = 0;
    while (text[at - 1 - backslashes] == '\\') ++backslashes;
    if (backslashes % 2 == 0) return at;
  }
}

}  // namespace gorgeous::points
