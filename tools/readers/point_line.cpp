#include "tools/readers/point_line.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "common/points/payload.h"
#include "common/points/text.h"
#include "common/vector/space.h"
#include "tools/readers/point_scanner.h"

namespace gorgeous::readers {
namespace {

// Longer whole numbers may not survive a double.
constexpr std::size_t kExactDigits = 15;
constexpr std::size_t kMaxShownKeyBytes = 40;

template <typename Number>
std::errc ParseAll(std::string_view word, Number& number) {
  const char* const end = word.data() + word.size();
  const auto [stop, error] = std::from_chars(word.data(), end, number);
  return stop == end ? error : std::errc::invalid_argument;
}

Status ReadId(PointScanner& scanner, PointLine& point) {
  if (scanner.Take("null")) return {};
  point.id_is_text = scanner.Sees('"');
  if (point.id_is_text) {
    ASSIGN_OR_RETURN(point.id, scanner.String());
    return {};
  }
  std::string_view word = scanner.Word();
  const std::size_t sign = word.starts_with('-') ? 1 : 0;
  // pandas writes 7.0 for a column of whole numbers that once had a gap.
  if (word.ends_with(".0") && word.size() <= sign + kExactDigits + 2) word.remove_suffix(2);
  if (word.size() == sign || word.find_first_not_of("0123456789", sign) != std::string_view::npos) {
    return scanner.Expected("an id: a whole number in plain digits, or text in double quotes");
  }
  point.id = word;
  return {};
}

// NaN and Infinity, as Python writes them, are read, so that their refusal can name them.
Result<float> ReadElement(PointScanner& scanner) {
  const std::string_view word = scanner.Word();
  float value = 0;
  const std::errc error = ParseAll(word, value);
  if (error == std::errc()) return value;
  if (error != std::errc::result_out_of_range) return scanner.Expected("a number");
  long double wide = 0;
  if (ParseAll(word, wide) == std::errc() && std::abs(wide) < 1) return static_cast<float>(wide);
  return scanner.Fault(fmt::format("this number is past the limit of ±{}", kMaxMagnitude));
}

Status ReadVector(PointScanner& scanner, PointLine& point) {
  if (scanner.Take("null")) return {};
  if (!scanner.Take("[")) return scanner.Expected("a vector: numbers in square brackets");
  do {
    ASSIGN_OR_RETURN(const float value, ReadElement(scanner));
    if (point.vector.size() == kMaxDimension) {
      return scanner.Fault(fmt::format("the vector is past the limit of {} values", kMaxDimension));
    }
    point.vector.push_back(value);
  } while (scanner.Take(","));
  return scanner.Take("]") ? Status() : scanner.Expected("',' or ']'");
}

Status ReadPayload(PointScanner& scanner, PointLine& point) {
  point.payload = "";
  if (scanner.Take("null")) return {};
  ASSIGN_OR_RETURN(const std::string_view written, scanner.Object());
  Result<std::string> compact = CompactPayload(written);
  if (!compact.ok()) return scanner.Fault(compact.status().message());
  point.payload = *std::move(compact);
  return {};
}

struct Member {
  std::string_view key;
  Status (*read)(PointScanner&, PointLine&);
};

constexpr std::array<Member, 3> kMembers = {
    {{"id", ReadId}, {"vector", ReadVector}, {"payload", ReadPayload}}};

Status ReadMembers(PointScanner& scanner, PointLine& point) {
  std::array<bool, kMembers.size()> seen{};
  do {
    ASSIGN_OR_RETURN(const std::string key, scanner.String());
    const std::size_t index = std::ranges::find(kMembers, key, &Member::key) - kMembers.begin();
    if (index == kMembers.size()) {
      return scanner.Fault(
          fmt::format(R"(unknown key {}: a point has "id", "vector" and, for all else, "payload")",
                      points::QuoteText(key, kMaxShownKeyBytes)));
    }
    if (std::exchange(seen[index], true)) {
      return scanner.Fault(fmt::format(R"(the key "{}" comes twice)", key));
    }
    if (!scanner.Take(":")) return scanner.Expected("':'");
    RETURN_IF_ERROR(kMembers[index].read(scanner, point));
  } while (scanner.Take(","));
  return scanner.Take("}") ? Status() : scanner.Expected("',' or '}'");
}

Status CheckEnd(PointScanner& scanner) {
  if (scanner.AtEnd()) return {};
  return scanner.Fault("more follows the object: write one a line, and end each with a line feed");
}

}  // namespace

Result<PointLine> ParsePointLine(std::string_view line) {
  PointScanner scanner(line);
  if (scanner.Sees('[')) {
    return scanner.Fault("this is a JSON array: write one point a line, as `jq -c '.[]'` does");
  }
  if (!scanner.Take("{")) return scanner.Expected(R"(a point, like {"id": 1, "vector": [0.5, 2]})");
  PointLine point;
  if (!scanner.Take("}")) RETURN_IF_ERROR(ReadMembers(scanner, point));
  RETURN_IF_ERROR(CheckEnd(scanner));
  return point;
}

Result<std::string> ParsePayloadLine(std::string_view line) {
  PointScanner scanner(line);
  PointLine point;
  RETURN_IF_ERROR(ReadPayload(scanner, point));
  RETURN_IF_ERROR(CheckEnd(scanner));
  return std::move(point.payload).value_or("");
}

}  // namespace gorgeous::readers
