#pragma once

#include <string>
#include <string_view>

#include "common/base/status.h"

// Small files that show their own damage: a record, and then its XXH3-64, big-endian.
namespace gorgeous::db {

std::string Sealed(std::string record);

// Returns the record. kNotFound if there is no file, and kCorruption if it is damaged.
Result<std::string> ReadSealedFile(const std::string& path);

}  // namespace gorgeous::db
