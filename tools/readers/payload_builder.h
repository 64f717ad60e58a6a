#pragma once

#include <string>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous::readers {

// UTF-8 `text` as a JSON string.
std::string JsonText(std::string_view text);

// Gathers one payload from cells or from the members of a flat record.
class PayloadBuilder {
 public:
  // Adds a member. The key and the value must both be JSON text already.
  void Add(std::string_view key, std::string_view value);
  // Adds the members of a JSON object.
  void Merge(std::string_view object);

  // Returns the payload, checked and without white space, or "" if nothing was added.
  Result<std::string> Finish();

 private:
  void BeginMember();

  std::string json_;
};

}  // namespace gorgeous::readers
