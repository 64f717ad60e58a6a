#include "common/base/json_object.h"

#include <cstdio>
#include <nlohmann/json.hpp>

namespace gorgeous {

void JsonObject::Print() const { std::puts(ToString().c_str()); }

std::string JsonObject::Encode(std::string_view text) {
  return nlohmann::json(text).dump(-1, ' ', /*ensure_ascii=*/true,
                                   nlohmann::json::error_handler_t::replace);
}

}  // namespace gorgeous
