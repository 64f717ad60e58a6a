#pragma once

#include <cstdint>
#include <string>

#include "common/base/status.h"

// Both functions create the file `to`, which must not exist, with durable contents. The caller
// syncs its folder. A failure may leave a part of it.
namespace gorgeous::db {

// Copies the first `size_bytes` of `from`.
Status CopyStart(const std::string& from, const std::string& to, std::uint64_t size_bytes);

// Makes a hard link, or a copy where the file system allows none. `from` must never change again.
Status LinkOrCopy(const std::string& from, const std::string& to);

}  // namespace gorgeous::db
