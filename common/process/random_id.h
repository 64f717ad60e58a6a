#pragma once

#include <cstdint>
#include <string>

namespace gorgeous {

// A number above 0 that nobody else has picked. Clusters, nodes and collections are known by one.
std::int64_t RandomId();

// Sixteen hexadecimal digits.
std::string FormatId(std::int64_t id);

}  // namespace gorgeous
