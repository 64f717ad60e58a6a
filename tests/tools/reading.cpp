#include "tests/tools/reading.h"

#include <iconv.h>
#include <zlib.h>

#include <algorithm>
#include <stdexcept>

namespace gorgeous::test {
namespace {

std::string PointLine(const readers::Point& point) {
  std::string line;
  if (point.id) line = fmt::format("{0}{1}{0} ", point.id_is_text ? "\"" : "", *point.id);
  line += '[';
  for (const float value : point.vector) line += fmt::format("{} ", value);
  if (line.back() == ' ') line.pop_back();
  line += ']';
  if (!point.payload.value_or("").empty()) line += " " + point.payload.value_or("");
  return line + '\n';
}

Status ReadInto(const MemoryFile& file, readers::Content content, Reading& reading) {
  ASSIGN_OR_RETURN(readers::Input input, OpenInMemory(file, content));
  ASSIGN_OR_RETURN(const auto reader, std::move(input).Points());
  while (true) {
    ASSIGN_OR_RETURN(const std::optional<readers::Point> point, reader->Next());
    if (!point) break;
    reading.points += PointLine(*point);
  }
  reading.notes = reader->notes();
  return {};
}

}  // namespace

Reading ReadPoints(const MemoryFile& file, readers::Content content) {
  Reading reading;
  reading.status = ReadInto(file, content, reading);
  if (!reading.status.ok()) reading.points = reading.status.message();
  return reading;
}

std::string Gzip(std::string bytes) {
  z_stream state{};
  deflateInit2(&state, Z_BEST_SPEED, Z_DEFLATED, MAX_WBITS + 16, 8, Z_DEFAULT_STRATEGY);
  std::string packed(deflateBound(&state, bytes.size()) + 64, '\0');
  state.next_in = reinterpret_cast<Bytef*>(bytes.data());
  state.avail_in = bytes.size();
  state.next_out = reinterpret_cast<Bytef*>(packed.data());
  state.avail_out = packed.size();
  deflate(&state, Z_FINISH);
  packed.resize(state.total_out);
  deflateEnd(&state);
  return packed;
}

std::string Encode(std::string text, const char* encoding) {
  std::string encoded(4 * text.size(), '\0');
  char* in = text.data();
  char* out = encoded.data();
  std::size_t in_left = text.size();
  std::size_t capacity = encoded.size();
  iconv_t converter = iconv_open(encoding, "UTF-8");
  iconv(converter, &in, &in_left, &out, &capacity);
  iconv_close(converter);
  if (in_left > 0) throw std::runtime_error(fmt::format("the text does not fit {}", encoding));
  encoded.resize(encoded.size() - capacity);
  return encoded;
}

std::string ReplaceAll(std::string text, std::string_view old_part, std::string_view new_part) {
  for (std::size_t at = text.find(old_part); at != std::string::npos;
       at = text.find(old_part, at + new_part.size())) {
    text.replace(at, old_part.size(), new_part);
  }
  return text;
}

std::string Repeat(std::string_view text, std::size_t times) {
  std::string repeated(times == 0 ? "" : text);
  while (repeated.size() < text.size() * times) repeated += repeated;
  repeated.resize(text.size() * times);
  return repeated;
}

std::vector<Saving> WaysOfSaving(const std::string& extension, const std::string& text) {
  const std::string name = "a." + extension;
  std::string capitals = name;
  std::ranges::transform(name, capitals.begin(), ::toupper);
  const std::string marked = "\uFEFF" + text;
  const std::string windows = ReplaceAll(text, "\n", "\r\n");
  return {{"as it is", name, text},
          {"an upper-case extension", capitals, text},
          {"no extension", "a", text},
          {"gzipped", capitals + ".GZ", Gzip(text)},
          {"a byte-order mark", name, marked},
          {"CRLF", name, windows},
          {"CR", name, ReplaceAll(text, "\n", "\r")},
          {"no last line feed", name, text.substr(0, text.find_last_not_of('\n') + 1)},
          {"blank lines around it", name, "\n \n" + text + "\n\t\n\x1A"},
          {"UTF-16 as Windows writes it", name, Encode("\uFEFF" + windows, "UTF-16LE")},
          {"big-endian UTF-16", name, Encode(marked, "UTF-16BE")},
          {"UTF-16 without a mark", "a", Encode(text, "UTF-16LE")},
          {"gzipped UTF-16", name, Gzip(Encode(marked, "UTF-16LE"))},
          {"UTF-32", name, Encode(marked, "UTF-32LE")},
          {"Windows-1252", name, Encode(ReplaceAll(windows, "\uFEFF", ""), "WINDOWS-1252")}};
}

}  // namespace gorgeous::test
