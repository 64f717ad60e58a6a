#include "tools/readers/payload_column.h"

#include <array>

#include "common/base/strings.h"
#include "common/points/json_cursor.h"
#include "common/points/payload.h"
#include "tools/readers/numbers.h"

namespace gorgeous::readers {
namespace {

bool IsJsonContainer(std::string_view text) {
  if (!text.starts_with('{') && !text.starts_with('[')) return false;
  return CompactPayload(fmt::format(R"({{"":{}}})", text)).ok() &&
         points::JsonCursor(text).SkipValue().size() == text.size();
}

bool IsBoolean(std::string_view text) {
  return (text.size() == 4 && Lowered(text) == "true") ||
         (text.size() == 5 && Lowered(text) == "false");
}

}  // namespace

PayloadColumn::PayloadColumn(const Column& column, std::string_view key, char decimal, bool as_text)
    : key_(JsonText(key)), merges_(Lowered(key) == "payload"), decimal_(decimal) {
  if (as_text) type_ = Type::kText;
  for (const Cell& cell : column.cells) {
    const Type type = TypeOf(cell.text);
    if (type != Type::kUnknown)
      type_ = type_ == Type::kUnknown || type_ == type ? type : Type::kText;
    if (type == Type::kText && cell.kind != CellKind::kCode && non_number_.empty())
      non_number_ = cell.text;
  }
  if (as_text || !column.numeric()) non_number_.clear();
}

PayloadColumn::Type PayloadColumn::TypeOf(std::string_view text) const {
  if (text.empty() || IsMissingWord(text)) return Type::kUnknown;
  if (JsonNumber(text, decimal_)) return Type::kNumber;
  if (IsBoolean(text)) return Type::kBoolean;
  return IsJsonContainer(text) ? Type::kJson : Type::kText;
}

bool PayloadColumn::Add(std::string_view cell, PayloadBuilder& payload) {
  const std::string_view text = Trim(cell);
  if (text.empty()) return true;
  const Type type = type_ == Type::kText ? type_ : TypeOf(text);
  if (type == Type::kUnknown) return true;
  if (type_ == Type::kUnknown) type_ = type;
  if (type != type_ || type == Type::kText) {
    payload.Add(key_, JsonText(cell));
  } else if (type == Type::kNumber) {
    payload.Add(key_, JsonNumber(text, decimal_).value_or(""));
  } else if (type == Type::kBoolean) {
    payload.Add(key_, Lowered(text));
  } else if (merges_ && text.starts_with('{')) {
    payload.Merge(text);
  } else {
    payload.Add(key_, text);
  }
  return type == type_;
}

std::string_view PayloadColumn::kind() const {
  constexpr std::array<std::string_view, 5> kKinds = {"empty so far", "numbers", "booleans", "JSON",
                                                      "text"};
  return kKinds[static_cast<std::size_t>(type_)];
}

}  // namespace gorgeous::readers
