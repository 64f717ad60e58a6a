#include "coordinator/frontend/rest/json_reader.h"

#include <charconv>
#include <cmath>
#include <cstdlib>
#include <limits>
#include <utility>

#include "common/points/json_check.h"
#include "common/points/json_cursor.h"
#include "common/points/text.h"
#include "common/rpc/quote.h"

namespace gorgeous::coordinator::rest {
namespace {

// Some Windows tools put it before any text that they write.
constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";

bool IsDigit(char c) { return c >= '0' && c <= '9'; }

// The length of the JSON number at the start of `text`, or 0 if there is none.
std::size_t NumberLength(std::string_view text) {
  std::size_t at = 0;
  const auto take = [&](char c) {
    if (at == text.size() || text[at] != c) return false;
    ++at;
    return true;
  };
  const auto take_digits = [&] {
    const std::size_t first = at;
    while (at < text.size() && IsDigit(text[at])) ++at;
    return at > first;
  };
  take('-');
  if (!take('0') && !take_digits()) return 0;
  if (take('.') && !take_digits()) return 0;
  if (take('e') || take('E')) {
    if (!take('+')) take('-');
    if (!take_digits()) return 0;
  }
  return at;
}

bool StartsWithValue(std::string_view text) {
  for (const std::string_view start : {"\"", "{", "[", "true", "false", "null"}) {
    if (text.starts_with(start)) return true;
  }
  return NumberLength(text) > 0;
}

}  // namespace

JsonReader::JsonReader(std::string_view json, std::size_t max_decoded_bytes)
    : json_(json), max_decoded_bytes_(max_decoded_bytes) {
  if (json_.starts_with(kByteOrderMark)) at_ = kByteOrderMark.size();
}

bool JsonReader::ReadBool() {
  if (TakeWord("true")) return true;
  if (!TakeWord("false")) FailType("true or false");
  return false;
}

std::int32_t JsonReader::ReadInt32() {
  constexpr std::string_view kExpected = "a whole number of 32 bits";
  const std::int64_t value = TakeInteger(kExpected).value_or(0);
  if (std::in_range<std::int32_t>(value)) return static_cast<std::int32_t>(value);
  FailHere(fmt::format("must be {}", kExpected));
  return 0;
}

std::int64_t JsonReader::ReadInt64(std::string_view expected) {
  CountDecoded(sizeof(std::int64_t));
  return TakeInteger(expected).value_or(0);
}

double JsonReader::ReadDouble() { return TakeDouble().value_or(0); }

float JsonReader::ReadFloat() {
  CountDecoded(sizeof(float));
  const double value = TakeDouble().value_or(0);
  if (std::abs(value) <= std::numeric_limits<float>::max()) return static_cast<float>(value);
  FailHere("is out of range for float32");
  return 0;
}

std::string JsonReader::ReadString(std::string_view expected) {
  if (!NextIsString()) {
    FailType(expected);
    return {};
  }
  std::string scratch;
  const std::string_view text = TakeString(scratch);
  CountDecoded(text.size());
  return ok() ? std::string(text) : std::string();
}

std::string_view JsonReader::ReadRawObject(std::size_t max_bytes, std::size_t max_depth) {
  if (Peek() != '{') {
    FailType("an object");
    return {};
  }
  // The cursor only finds where the object ends, by its brackets.
  const std::string_view text = points::JsonCursor(json_.substr(at_)).SkipValue();
  const Status checked = points::CheckJsonObject(text, max_bytes, max_depth);
  if (!checked.ok()) FailHere(checked.message(), checked.code());
  at_ += text.size();
  CountDecoded(text.size());
  return ok() ? text : std::string_view();
}

void JsonReader::ReadEnd() {
  Peek();
  if (at_ < json_.size()) FailSyntax("there is more after its object");
}

void JsonReader::Fail(Status error) {
  if (ok()) status_ = std::move(error);
}

void JsonReader::FailHere(std::string_view complaint, Code code) {
  if (ok()) status_ = Error(code, "{} {}", Place(), complaint);
}

char JsonReader::Peek() {
  while (at_ < json_.size() && points::IsJsonBlank(json_[at_])) ++at_;
  return at_ < json_.size() && ok() ? json_[at_] : '\0';
}

bool JsonReader::Take(char c) {
  if (Peek() != c) return false;
  ++at_;
  return true;
}

bool JsonReader::TakeWord(std::string_view word) {
  if (Peek() != word.front() || !json_.substr(at_).starts_with(word)) return false;
  at_ += word.size();
  return true;
}

std::string_view JsonReader::TakeNumber(std::string_view expected) {
  const std::size_t length = Peek() == '\0' ? 0 : NumberLength(json_.substr(at_));
  if (length == 0) FailType(expected);
  at_ += length;
  return json_.substr(at_ - length, length);
}

std::optional<std::int64_t> JsonReader::TakeInteger(std::string_view expected) {
  const std::string_view text = TakeNumber(expected);
  const char* const end = text.data() + text.size();
  std::int64_t value = 0;
  const std::from_chars_result parsed = std::from_chars(text.data(), end, value);
  if (parsed.ec == std::errc() && parsed.ptr == end) return value;
  FailHere(fmt::format("must be {}", expected));
  return std::nullopt;
}

std::optional<double> JsonReader::TakeDouble() {
  const std::string_view text = TakeNumber("a number");
  if (text.empty()) return std::nullopt;
  double value = 0;
  if (std::from_chars(text.data(), text.data() + text.size(), value).ec == std::errc())
    return value;
  // from_chars also refuses a number that is too small, which strtod rounds to zero.
  value = std::strtod(std::string(text).c_str(), nullptr);
  if (std::isfinite(value)) return value;
  FailHere("is out of range");
  return std::nullopt;
}

std::string_view JsonReader::TakeString(std::string& scratch) {
  const std::size_t first = at_ + 1;
  const auto fail = [&](std::size_t at, std::string_view problem) {
    at_ = at;
    FailSyntax(problem);
    return std::string_view();
  };
  const std::size_t close = points::FindClosingQuote(json_, at_);
  if (close == std::string_view::npos) return fail(json_.size(), "a string is not closed");
  const std::string_view text = json_.substr(first, close - first);
  if (const std::size_t valid = points::Utf8PrefixBytes(text); valid < text.size()) {
    return fail(first + valid, "it is not UTF-8");
  }
  bool has_escapes = false;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (static_cast<unsigned char>(text[i]) < ' ') {
      return fail(first + i, "a control character must be escaped");
    }
    if (text[i] != '\\') continue;
    has_escapes = true;
    // AppendUnescaped takes these two for the filter language, but JSON does not have them.
    if (++i; text[i] == '\'' || text[i] == '`') return fail(first + i - 1, "a bad escape");
  }
  at_ = close + 1;
  if (!has_escapes) return text;
  scratch.clear();
  const std::size_t bad_escape = points::AppendUnescaped(text, scratch);
  if (bad_escape != std::string_view::npos) return fail(first + bad_escape, "a bad escape");
  return scratch;
}

void JsonReader::Open(Level& level, char bracket, std::string_view expected) {
  has_begun_ = true;
  if (!Take(bracket)) FailType(expected);
  level.outer = std::exchange(innermost_, &level);
}

bool JsonReader::StepIn(Level& level, char bracket) {
  level.in_value = false;
  if (Take(bracket)) return false;
  if (level.count > 0 && !Take(',')) {
    FailSyntax(bracket == '}' ? "expected ',' or '}'" : "expected ',' or ']'");
  }
  ++level.count;
  return ok();
}

void JsonReader::CountDecoded(std::size_t bytes) {
  decoded_bytes_ += bytes;
  if (decoded_bytes_ <= max_decoded_bytes_) return;
  FailHere(fmt::format("takes the request past the limit of {} bytes, counting 4 for each value of "
                       "a vector: send smaller batches",
                       max_decoded_bytes_),
           Code::kLimitExceeded);
}

void JsonReader::FailType(std::string_view expected) {
  if (!StartsWithValue(json_.substr(at_))) return FailSyntax(fmt::format("expected {}", expected));
  FailHere(fmt::format("must be {}", expected));
}

void JsonReader::FailSyntax(std::string_view problem) {
  if (!ok()) return;
  status_ = Error(Code::kInvalidArgument, "the body is not JSON, at byte {} (in {}): {}", at_ + 1,
                  Place(), at_ == json_.size() ? "it ends too soon" : problem);
}

std::string JsonReader::Place() const {
  std::string place;
  for (const Level* level = innermost_; level != nullptr; level = level->outer) {
    if (!level->in_value) continue;
    place.insert(0, level->key.empty() ? fmt::format("[{}]", level->count - 1)
                                       : fmt::format(".{}", level->key));
  }
  // The outermost value is always an object, so a place starts with a dot.
  return place.empty() ? "the body" : place.substr(1);
}

Items::Items(JsonReader& json, std::string_view expected, std::size_t max_items)
    : json_(json), max_items_(max_items) {
  json_.Open(level_, '[', expected);
}

bool Items::Next() {
  if (!json_.StepIn(level_, ']')) return false;
  if (level_.count > max_items_) {
    json_.FailHere(fmt::format("has more items than the limit of {}", max_items_),
                   Code::kLimitExceeded);
    return false;
  }
  level_.in_value = true;
  return true;
}

Members::Members(JsonReader& json, std::string_view expected) : json_(json) {
  json_.Open(level_, '{', expected);
}

bool Members::Next() {
  if (unclaimed_) FailUnknownKey();
  if (ended_) return false;
  asked_ = 0;
  if (!json_.StepIn(level_, '}')) {
    ended_ = true;
    return json_.ok();
  }
  if (json_.NextIsString()) {
    present_ = json_.TakeString(scratch_);
  } else {
    json_.FailSyntax("expected a key in double quotes");
  }
  if (!json_.Take(':')) json_.FailSyntax("expected ':'");
  unclaimed_ = true;
  return json_.ok();
}

bool Members::Optional(std::string_view name, std::string_view synonym) {
  Key& key = keys_.at(asked_++);
  key.name = name;
  key.synonym = synonym;
  const bool is_synonym = !synonym.empty() && present_ == synonym;
  if (!unclaimed_ || (present_ != name && !is_synonym)) return false;
  unclaimed_ = false;
  if (std::exchange(is_synonym ? key.synonym_seen : key.name_seen, true)) {
    json_.FailHere(fmt::format("has the key \"{}\" twice", present_));
  }
  if (json_.TakeNull()) return false;
  if (std::exchange(key.has_value, true)) {
    json_.FailHere(
        fmt::format(R"(has both "{}" and "{}", which mean the same: give one)", name, synonym));
  }
  level_.key = is_synonym ? synonym : name;
  level_.in_value = true;
  return json_.ok();
}

bool Members::Required(std::string_view name, std::string_view synonym) {
  if (ended_ && !keys_.at(asked_).has_value) {
    json_.FailHere(fmt::format("needs the key \"{}\"", name));
  }
  return Optional(name, synonym);
}

void Members::FailUnknownKey() {
  std::string known;
  for (std::size_t i = 0; i < asked_; ++i) {
    known.append(i == 0 ? "use " : ", ").append(keys_[i].name);
    if (!keys_[i].synonym.empty()) known += fmt::format(" (or {})", keys_[i].synonym);
  }
  json_.FailHere(fmt::format("has the unknown key {}: {}", rpc::Quote(present_),
                             known.empty() ? "it takes none" : known));
}

}  // namespace gorgeous::coordinator::rest
