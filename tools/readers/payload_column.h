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

  // Leaves out an empty cell. One that does not fit the type is kept as text, and gives false.
  bool Add(std::string_view cell, PayloadBuilder& payload);

  // "numbers", "text".
  std::string_view kind() const;
  // A word that made text of a column of numbers, or nothing.
  const std::string& spoiler() const { return spoiler_; }

 private:
  enum class Type : std::uint8_t { kUnknown, kNumber, kBoolean, kJson, kText };

  // kUnknown for NA and the like.
  Type TypeOf(std::string_view text) const;

  std::string key_;
  // A column named "payload" gives its objects' members.
  bool merges_;
  char decimal_;
  Type type_ = Type::kUnknown;
  std::string spoiler_;
};

}  // namespace gorgeous::readers
