#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "common/base/status.h"

namespace gorgeous {

// In no order. Unlike a loop over a directory_iterator, it never throws for an I/O error.
Result<std::vector<std::filesystem::path>> ListFolder(const std::string& folder);

bool PathExists(const std::string& path);

// These are durable on return, and a crash leaves the old or the new.
Status Rename(const std::string& from, const std::string& to);
Status ReplaceFile(const std::string& path, std::string_view bytes);

// With the folders above it.
Status MakeFolder(const std::string& folder);
// With all that is in it. It need not exist.
Status RemoveFolder(const std::string& folder);

}  // namespace gorgeous
