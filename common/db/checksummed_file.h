#pragma once

#include <string>
#include <string_view>

#include "common/base/status.h"

// Small files whose damage can be detected: each holds a record, and then the record's XXH3-64,
// big-endian.
namespace gorgeous::db {

// Returns the bytes of a file that holds `record`.
std::string WithChecksum(std::string record);

// Returns the file's record. Fails with kNotFound if there is no file, and kCorruption if it is
// damaged.
Result<std::string> ReadChecksummedFile(const std::string& path);

}  // namespace gorgeous::db
