#include "common/base/version.h"

namespace gorgeous {

std::string_view Version() { return GORGEOUS_VERSION; }

}  // namespace gorgeous
