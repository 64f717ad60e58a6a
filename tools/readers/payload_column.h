#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "tools/readers/column.h"
#include "tools/readers/payload_builder.h"

namespace gorgeous::readers {

// Turns the cells of a table's column into JSON values of one type. Quotes say nothing about the
// type, since some programs quote all.
class PayloadColumn {
 public:
  // The type is the one that fits all of `column`'s cells, or else text.
  PayloadColumn(const Column& column, std::string_view key, char decimal, bool as_text);

  // Adds the cell to the payload, unless it is empty. A cell that does not fit the column's type is
  // added as text, and then it returns false.
  bool Add(std::string_view cell, PayloadBuilder& payload);

  // The column's type in words, such as "numbers" or "text".
  std::string_view kind() const;
  // If a column of mostly numbers is read as text, the cell that caused that. Otherwise empty.
  const std::string& non_number() const { return non_number_; }

 private:
  enum class Type : std::uint8_t { kUnknown, kNumber, kBoolean, kJson, kText };

  // kUnknown for NA and the like.
  Type TypeOf(std::string_view text) const;

  std::string key_;
  // True for a column named "payload", whose JSON objects are merged into the payload.
  bool merges_;
  char decimal_;
  Type type_ = Type::kUnknown;
  std::string non_number_;
};

}  // namespace gorgeous::readers
