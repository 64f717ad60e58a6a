#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "common/base/status.h"

namespace gorgeous {

// In no order. Unlike a loop over a directory_iterator, it never throws for an I/O error.
Result<std::vector<std::filesystem::path>> ListFolder(const std::string& folder);

}  // namespace gorgeous
