#pragma once

#include <functional>
#include <string>

#include "common/base/status.h"

namespace gorgeous::db {

// After a power loss, some file systems keep a file's new length but not its last pages, which
// then read as zeros. RocksDB drops a last write that is cut short, but takes that one for damage.
//
// Cuts such zeros off RocksDB's logs and manifest in `directory`, and returns whether `open` then
// succeeds. If it does not, they are left as they were.
bool OpensWithoutUnwrittenTail(const std::string& directory, const std::function<Status()>& open);

}  // namespace gorgeous::db
