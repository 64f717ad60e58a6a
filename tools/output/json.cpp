#include "tools/output/json.h"

#include <nlohmann/json.hpp>

#include "tools/output/text.h"

namespace gorgeous::output {

void JsonObject::Print() const { PrintLine(ToString()); }

std::string JsonObject::Encode(std::string_view text) {
  return nlohmann::json(text).dump(-1, ' ', /*ensure_ascii=*/true,
                                   nlohmann::json::error_handler_t::replace);
}

}  // namespace gorgeous::output
