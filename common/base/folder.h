#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

#include "common/base/status.h"

// File system operations that return a Status instead of throwing.
namespace gorgeous {

// Returns the folder's entries, in no particular order.
Result<std::vector<std::filesystem::path>> ListFolder(const std::string& folder);

bool PathExists(const std::string& path);

// The space that the folder and all that is in it take, as `du` counts it: by blocks, and a file
// with several links once. What cannot be read, or is removed meanwhile, is left out.
std::uint64_t BytesOnDisk(const std::string& folder);

// Both are atomic, and durable once they return: a crash leaves the old state or the new.
Status Rename(const std::string& from, const std::string& to);
Status ReplaceFile(const std::string& path, std::string_view bytes);

// Creates the folder and any missing parents.
Status MakeFolder(const std::string& folder);
// Removes the folder and all that is in it. It need not exist.
Status RemoveFolder(const std::string& folder);

}  // namespace gorgeous
