#pragma once

#include <functional>
#include <string>

#include "common/db/ledger.h"

namespace gorgeous::db {

// After a power loss, some file systems keep a file's new length but not its last pages, which
// then read as zeros. RocksDB drops a last write that is cut short, but takes that one for damage.
//
// Cuts such zeros off RocksDB's logs and manifest in `directory`, as far as they were not synced,
// and returns whether `open` then succeeds. If it does not, they are left as they were.
bool OpensWithoutUnwrittenTail(const std::string& directory, const Ledger& ledger,
                               const std::function<Status()>& open);

}  // namespace gorgeous::db
