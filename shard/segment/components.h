#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include "shard/segment/paged_file.h"

// A point file's directory is a list of components, each with a number for its kind and bytes that
// say where it lies. So a new kind of data about rows is a new component, and no new format.
namespace gorgeous::segment {

// The values are stored on disk.
enum class Component : std::uint8_t {
  kSummary = 1,
  kDictionary = 2,
  kIdFilter = 3,
  kIdTable = 4,
  kRowTable = 5,
};

void PutComponent(Component kind, std::string_view description, std::string& directory);

// Returns the description of each component, as a part of `directory`, which is that of `file`.
// Ignoring a component could give wrong answers, so an unknown one fails with kFailedPrecondition.
Result<std::map<Component, std::string_view>> SplitDirectory(const PagedFile& file,
                                                             std::string_view directory);

}  // namespace gorgeous::segment
