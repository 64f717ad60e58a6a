#pragma once

#include <cstdint>
#include <string>

namespace gorgeous {

// Returns a random number above 0, of 63 bits, so that no two are alike in practice. Clusters,
// nodes and collections are identified by such numbers. It costs one system call, and needs no file
// descriptor.
std::int64_t RandomId();

// Formats an id as sixteen hexadecimal digits.
std::string FormatId(std::int64_t id);

}  // namespace gorgeous
