#pragma once

#include <string_view>

#include "common/points/filter_expression.h"

namespace gorgeous::points {

// Does the work of Filter::Parse.
Result<Filter::Expression> ParseExpression(std::string_view text, std::string_view parameters);

}  // namespace gorgeous::points
