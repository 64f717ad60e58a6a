#pragma once

#include <map>
#include <string>

// For tests of folders that a build on a later RocksDB has written.
namespace gorgeous::test {

// Gives each table under `folder` a footer with the layout of RocksDB 9, and a format number that
// no RocksDB reads. Throws if there is no table.
void GiveTablesALaterFormat(const std::string& folder);

// The bytes of each file under `folder`, by its path.
std::map<std::string, std::string> FilesUnder(const std::string& folder);

}  // namespace gorgeous::test
