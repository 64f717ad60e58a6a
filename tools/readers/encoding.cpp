#include "tools/readers/encoding.h"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>

#include "common/points/text.h"

namespace gorgeous::readers {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t kMaxUtf8Bytes = 4;

bool IsControl(char byte) {
  return static_cast<unsigned char>(byte) < ' ' && byte != '\t' && byte != '\n' && byte != '\r';
}

bool IsAscii(char byte) { return static_cast<unsigned char>(byte) < 0x80; }

bool IsAsciiLetter(char byte) { return (byte | ' ') >= 'a' && (byte | ' ') <= 'z'; }

std::string_view MarkedEncoding(std::string_view start) {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 5> kMarks = {
      {{"\xEF\xBB\xBF", "UTF-8"},
       {"\xFF\xFE\0\0"sv, "UTF-32LE"},
       {"\0\0\xFE\xFF"sv, "UTF-32BE"},
       {"\xFF\xFE", "UTF-16LE"},
       {"\xFE\xFF", "UTF-16BE"}}};
  for (const auto& [mark, encoding] : kMarks) {
    if (start.starts_with(mark)) return encoding;
  }
  return {};
}

// Recognises UTF-16 that has no byte-order mark, by the zero bytes beside its first Latin letters.
std::string_view UnmarkedUtf16(std::string_view start) {
  if (start.size() < 4) return {};
  const auto fits = [&](int zero) {
    return start[zero] == 0 && start[zero + 2] == 0 && !IsControl(start[1 - zero]) &&
           !IsControl(start[3 - zero]);
  };
  if (fits(1)) return "UTF-16LE";
  return fits(0) ? "UTF-16BE" : "";
}

// Looks for a sign that the text is not Windows-1252. Misread as that, other scripts give runs of
// accented letters, and other Latin code pages give symbols inside words. Returns the offset of the
// first such byte, or npos.
std::size_t FindUnWestern(std::string_view bytes) {
  constexpr std::size_t kLongestRun = 3;
  // Ellipsis, quotes, dashes, spaces, and the letters that stand among the symbols.
  constexpr std::string_view kFitInWords =
      "\x85\x92\x96\x97\xA0\xAD\xB4\xB7\x8A\x8C\x8E\x9A\x9C\x9E";
  std::size_t run = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    const auto byte = static_cast<unsigned char>(bytes[i]);
    run = IsAscii(bytes[i]) ? 0 : run + 1;
    if (run > kLongestRun) return i + 1 - run;
    if (run == 0 || i == 0 || i + 1 == bytes.size()) continue;
    // A UTF-8 sequence, as in a file that was joined from two with different encodings.
    if (byte == 0xC3 && (bytes[i + 1] & 0xC0) == 0x80) return i;
    if (byte < 0xC0 && IsAsciiLetter(bytes[i - 1]) && IsAsciiLetter(bytes[i + 1]) &&
        kFitInWords.find(bytes[i]) == std::string_view::npos) {
      return i;
    }
  }
  return std::string_view::npos;
}

}  // namespace

bool LooksBinary(std::string_view start) {
  if (!MarkedEncoding(start).empty() || !UnmarkedUtf16(start).empty()) return false;
  // Text may have a few control characters, as in a terminal's colour codes.
  const auto controls = static_cast<std::size_t>(std::ranges::count_if(start, IsControl));
  return controls > 2 && controls * 20 > start.size();
}

Result<Decoder> Decoder::For(std::string_view start, const std::string& encoding) {
  Decoder decoder;
  std::string chosen(MarkedEncoding(start));
  if (chosen.empty()) chosen = encoding;
  if (chosen.empty()) chosen = UnmarkedUtf16(start);
  decoder.may_fall_back_ = chosen.empty();
  if (!chosen.empty() && chosen != "UTF-8") RETURN_IF_ERROR(decoder.Use(chosen));
  return decoder;
}

Status Decoder::Use(const std::string& encoding) {
  // Refuse a name with a slash: a suffix such as //IGNORE makes iconv drop or replace characters.
  iconv_t converter =
      encoding.find('/') == std::string::npos ? iconv_open("UTF-8", encoding.c_str()) : nullptr;
  if (converter == nullptr || reinterpret_cast<std::intptr_t>(converter) == -1) {
    return Error(Code::kInvalidArgument,
                 "the encoding '{}' is unknown: --encoding takes the names that `iconv -l` lists",
                 encoding);
  }
  converter_.reset(converter);
  encoding_ = encoding;
  return {};
}

Status Decoder::Decode(std::string& bytes, bool last, std::string& text) {
  if (!converter_) return PassUtf8(bytes, last, text);
  const std::size_t odd = assumed_ ? FindUnWestern(bytes) : std::string_view::npos;
  if (odd == std::string_view::npos) return Convert(bytes, last, text);
  const char byte = bytes[odd];
  bytes.resize(odd);
  RETURN_IF_ERROR(Convert(bytes, last, text));
  return Fault(byte);
}

Status Decoder::PassUtf8(std::string& bytes, bool last, std::string& text) {
  const std::size_t ascii = std::ranges::find_if_not(bytes, IsAscii) - bytes.begin();
  const std::size_t valid = ascii + points::Utf8PrefixBytes(std::string_view(bytes).substr(ascii));
  may_fall_back_ = may_fall_back_ && valid == ascii;
  text.append(bytes, 0, valid);
  bytes.erase(0, valid);
  const bool may_be_cut = !last && bytes.size() < kMaxUtf8Bytes;
  if (bytes.empty() || may_be_cut) return {};
  if (!may_fall_back_) return Fault(bytes.front());
  RETURN_IF_ERROR(Use("windows-1252"));
  assumed_ = true;
  // Put the previous letter back, since FindUnWestern judges a byte by its neighbours.
  if (valid > 0) {
    bytes.insert(bytes.begin(), text.back());
    text.pop_back();
  }
  return Decode(bytes, last, text);
}

Status Decoder::Convert(std::string& bytes, bool last, std::string& text) {
  char* in = bytes.data();
  std::size_t in_left = bytes.size();
  int error = E2BIG;
  while (error == E2BIG) {
    const std::size_t kept = text.size();
    std::size_t capacity = 2 * in_left + 64;
    text.resize(kept + capacity);
    char* out = text.data() + kept;
    const std::size_t outcome = iconv(converter_.get(), &in, &in_left, &out, &capacity);
    error = outcome == static_cast<std::size_t>(-1) ? errno : 0;
    // Some code pages hold a letter back, to see whether an accent follows.
    if (error == 0 && last) iconv(converter_.get(), nullptr, nullptr, &out, &capacity);
    text.resize(text.size() - capacity);
  }
  bytes.erase(0, bytes.size() - in_left);
  if (error == 0 || (error == EINVAL && !last)) return {};
  if (error == EINVAL) return {Code::kCorruption, "the file is truncated inside a character"};
  return Fault(bytes.front());
}

Status Decoder::Fault(char byte) const {
  return Error(Code::kInvalidArgument,
               "the text is not {} (byte 0x{:02X}): name its encoding, as in --encoding "
               "windows-1251, cp850, macintosh, shift_jis or gbk",
               assumed_ ? "UTF-8, and may not be windows-1252" : encoding_,
               static_cast<unsigned char>(byte));
}

}  // namespace gorgeous::readers
